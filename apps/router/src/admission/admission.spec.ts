import { Status, type StatusError } from '@nearcast/platform';
import { Registry } from 'prom-client';
import { ANONYMOUS } from '../access/caller';
import { Admission } from './admission';
import type { Applicant } from './pass';
import { RateLimits } from './rate-limits';
import { StreamPass } from './stream-room';

const MIB = 1 << 20;
let admission: Admission;

beforeEach(() => {
  jest.useFakeTimers();
  admission = new Admission(
    { maxBytesInFlight: MIB, memoryLimitBytes: 2 ** 50 },
    { metrics: new Registry() },
  );
});
afterEach(() => {
  admission.close();
  jest.useRealTimers();
});

function applicant(method: string, hasDeadline = false): Applicant & { heard: (Status | 'proceed')[] } {
  const heard: (Status | 'proceed')[] = [];
  const refuse = ({ code }: StatusError): void => void heard.push(code);
  return { method, hasDeadline, heard, proceed: () => void heard.push('proceed'), refuse };
}

describe('a call', () => {
  it.each([
    ['PointService.Upsert', false, [Status.DEADLINE_EXCEEDED]],
    ['PointService.Upsert', true, []],
    ['CollectionService.OptimizeCollection', false, []],
  ])('of %s that never ends (with a deadline: %s) hears %j', (method, hasDeadline, heard) => {
    const client = applicant(method, hasDeadline);
    const pass = admission.passFor(client, ANONYMOUS, 10)!;
    pass.enter();
    pass.start(10);
    jest.advanceTimersByTime(125_000);
    expect(client.heard).toEqual(heard);
    expect(admission.passes.size).toBe(1 - heard.length);
  });

  it('keeps its room while it works, though its client has left', () => {
    const first = admission.passFor(applicant('PointService.Upsert'), ANONYMOUS, MIB)!;
    const second = applicant('PointService.Upsert');
    expect([first.enter(), admission.passFor(second, ANONYMOUS, MIB)!.enter()]).toEqual([true, false]);
    first.start(MIB);
    first.close();
    expect(second.heard).toEqual([]);
    first.finish();
    expect(second.heard).toEqual(['proceed']);
  });

  it('loses its room if its body does not come', () => {
    const client = applicant('PointService.Upsert', true);
    admission.passFor(client, ANONYMOUS, MIB)!.enter();
    jest.advanceTimersByTime(25_000);
    expect(client.heard).toEqual([Status.DEADLINE_EXCEEDED]);
    expect(admission.passFor(client, ANONYMOUS, MIB)!.enter()).toBe(true);
  });
});

describe('a stream that holds all the room', () => {
  it('stops the large items of others and not their small ones, until it is ended', () => {
    const [stuck, other] = [applicant(''), applicant('')];
    const [first, second] = [
      new StreamPass(admission.streams, stuck),
      new StreamPass(admission.streams, other),
    ];
    expect([first.enter(MIB), second.enter(100)]).toEqual([true, true]);
    second.arrived(0);
    expect(second.enter(MIB)).toBe(false);
    jest.advanceTimersByTime(125_000);
    expect([stuck.heard, other.heard]).toEqual([[Status.DEADLINE_EXCEEDED], ['proceed']]);
    second.close();
    expect(admission.streams.heldBytes).toBe(0);
  });
});

describe('rate limits', () => {
  it('allow the rate and one second of savings', () => {
    const rates = new RateLimits(20, undefined);
    let passed = 0;
    for (let step = 0; step < 1000; step++) {
      if (rates.charge('key', {}) === undefined) passed++;
      jest.advanceTimersByTime(10);
    }
    expect(passed).toBe(219);
  });

  it('count points, say when to retry, and keep tenants apart', () => {
    const rates = new RateLimits(undefined, 10);
    const search = (tenant: string): StatusError | undefined =>
      rates.charge('key', { collection: 'c', searches: [{ tenants: [tenant, '$shared'] }] });
    expect(rates.charge('key', { collection: 'c', tenant: 'a', points: new Array(30) })).toBeUndefined();
    expect(search('a')).toMatchObject({ code: Status.RESOURCE_EXHAUSTED, retryDelayMs: 2100 });
    for (let other = 0; other < 50; other++) expect(search(`t${other}`)).toBeUndefined();
    jest.advanceTimersByTime(2100);
    expect(search('a')).toBeUndefined();
  });
});
