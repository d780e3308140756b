import { Call } from './call';
import { Status } from './status';

const never = () => new Promise<never>(() => undefined);

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

describe('Call', () => {
  it('is done from its deadline on', () => {
    const call = Call.within(100);
    jest.advanceTimersByTime(99);
    expect([call.done, call.remainingMs()]).toEqual([false, 1]);
    jest.advanceTimersByTime(5);
    expect([call.done, call.remainingMs(), call.cancelled]).toEqual([true, 0, false]);
    expect(() => call.throwIfDone()).toThrow(expect.objectContaining({ code: Status.DEADLINE_EXCEEDED }));
  });

  it('tells each listener of a cancellation once, even one that comes late, unless it has left', () => {
    const call = new Call();
    const told: string[] = [];
    call.onCancel(() => told.push('early'));
    call.onCancel(() => told.push('gone'))();
    call.cancel();
    call.cancel();
    call.onCancel(() => told.push('late'));
    expect(told).toEqual(['early', 'late']);
  });

  it('ends a race at the deadline or the cancellation', async () => {
    const late = Call.within(50).race(never());
    const call = Call.within(1000);
    const cancelled = call.sleep(500);
    call.cancel();
    jest.advanceTimersByTime(50);
    await expect(late).rejects.toMatchObject({ code: Status.DEADLINE_EXCEEDED });
    await expect(cancelled).rejects.toMatchObject({ code: Status.CANCELLED });
    expect(jest.getTimerCount()).toBe(0);
  });

  it('leaves no timer after work that finishes or fails first', async () => {
    const call = Call.within(1000);
    await expect(call.race(Promise.resolve(7))).resolves.toBe(7);
    await expect(call.race(Promise.reject(new Error('own')))).rejects.toThrow('own');
    expect(jest.getTimerCount()).toBe(0);
  });

  it('keeps a deadline beyond the range of a timer', () => {
    const told = jest.fn();
    Call.within(2 ** 32).onDone(told);
    jest.advanceTimersByTime(2 ** 32 - 1);
    expect(told).toHaveBeenCalledTimes(0);
    jest.advanceTimersByTime(1);
    expect(told).toHaveBeenCalledTimes(1);
  });

  it('gives a child the earlier deadline, and cancels it only while it runs', async () => {
    const parent = Call.within(100);
    const finished = await parent.within(10, (child) => Promise.resolve(child));
    const running = parent.within(500, (child) => {
      expect(child.remainingMs()).toBe(100);
      return child.race(never());
    });
    parent.cancel();
    await expect(running).rejects.toMatchObject({ code: Status.CANCELLED });
    expect([finished.remainingMs(), finished.cancelled]).toEqual([10, false]);
  });
});
