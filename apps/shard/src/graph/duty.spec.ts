import { Duty } from './duty';

it('lets a burst through, and then holds work to its share, however long it was idle', () => {
  const duty = new Duty(0.05, 2000);
  for (const startMs of [0, 1e9]) {
    let nowMs = startMs;
    const rests = Array.from({ length: 1000 }, () => {
      const restMs = duty.restAfter(10, (nowMs += 10));
      nowMs += restMs;
      return restMs;
    });
    expect(Math.max(...rests.slice(0, 200))).toBe(0);
    expect((10_000 - 2000) / (nowMs - startMs)).toBeCloseTo(0.05, 3);
  }
});
