import { setImmediate as nextTurn } from 'node:timers/promises';
import { Status } from '@nearcast/platform';
import { Gate } from './gate';

/** A read that ends only when told, under two batches of its tenant. The second must not wait for it. */
async function overrun(holdWrites: () => (() => void) | undefined): Promise<unknown> {
  const gate = new Gate(1);
  const ends: (() => void)[] = [];
  let version = 0;
  const work = (): Promise<number> => {
    const seen = version;
    return new Promise((resolve) => ends.push(() => resolve(seen)));
  };
  const read = gate.read('t', work, holdWrites).catch((error: unknown) => error);
  for (let attempt = 0; attempt < 3; attempt++) {
    if (attempt < 2)
      await gate.write(new Set(['t']), () => {
        version++;
        return Promise.resolve();
      });
    ends[attempt]?.();
    await nextTurn();
  }
  return read;
}

it("lets batches pass a long read, which ends behind a hold on its own tenant's writes", async () => {
  const events: string[] = [];
  const hold = (): (() => void) => {
    events.push('held');
    return () => void events.push('released');
  };
  expect(await overrun(hold)).toBe(2);
  expect(events).toEqual(['held', 'released']);
});

it('sends such a read to another replica if it cannot hold them', async () => {
  expect(await overrun(() => undefined)).toMatchObject({ code: Status.UNAVAILABLE });
});
