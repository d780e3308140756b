import { leastCopyBytes } from './least-copy';
import { SCENARIOS, simulateReplicas, simulateSlots } from './simulation';

it('bounds the copying by what must leave or what must arrive, whichever is more', () => {
  const staying = (...sizes: number[]) =>
    sizes.map((bytes) => ({ pieces: new Array(bytes / 10).fill(10), stays: true }));
  expect(leastCopyBytes(staying(150, 150, 0), 90, 110)).toBe(90);
  expect(leastCopyBytes(staying(160, 70, 70), 90, 110)).toBe(50);
  expect(leastCopyBytes([...staying(80, 80), { pieces: [40], stays: false }], 90, 110)).toBe(40);
  expect(leastCopyBytes(staying(110, 100, 100), 90, 109)).toBe(10);
});

describe('on 200 nodes and 1,000 shards, the planner evens out by copying at most 1.5 times the least', () => {
  it.each([
    ...Object.entries(SCENARIOS).map(
      ([name, scenario]) => [name, () => simulateReplicas(scenario, 1, 12)] as const,
    ),
    ['800 shards become 1,000', () => simulateSlots(800, 1000, 1)] as const,
    ['1,000 shards become 800', () => simulateSlots(1000, 800, 1)] as const,
  ])('%s', (_, simulate) => {
    const { ratio, fullest, emptiest } = simulate();
    expect(ratio).toBeGreaterThanOrEqual(1);
    expect(ratio).toBeLessThanOrEqual(1.5);
    expect(fullest).toBeLessThan(1.11);
    expect(emptiest).toBeGreaterThan(0.89);
  });
});
