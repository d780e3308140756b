import { setImmediate as nextTurn } from 'node:timers/promises';
import { Call, Status, StatusError } from '@nearcast/platform';
import { NO_FLOATS } from '@nearcast/proto';
import { UpsertSequencer } from './upsert-sequencer';

function setUp() {
  const running = new Map<string, (error?: Error) => void>();
  const sequencer = new UpsertSequencer(
    ({ requestId }) =>
      new Promise((resolve, reject) => {
        running.set(requestId, (error) => {
          running.delete(requestId);
          if (error) reject(error);
          else resolve({ upserted: 1, versions: [1] });
        });
      }),
  );
  const send = (requestId: string, ids: string[], timeoutMs?: number, tenant = '') =>
    new Promise((settle) => {
      const points = ids.map((id) => ({ id, vector: NO_FLOATS }));
      sequencer.accept(
        [{ request: { collection: 'c', tenant, points, requestId }, timeoutMs, settle }],
        new Call(),
      );
    });
  const started = () => nextTurn().then(() => [...running.keys()]);
  return { running, send, started };
}

describe('UpsertSequencer', () => {
  it('holds back only the items that share an id with an earlier one, even one that fails', async () => {
    const { running, send, started } = setUp();
    const first = send('first', ['a', 'b']);
    void send('apart', ['c']);
    void send('second', ['b', 'd']);
    void send('third', ['d']);
    expect(await started()).toEqual(['first', 'apart']);
    running.get('first')!(new StatusError(Status.ABORTED, 'no'));
    expect(await first).toMatchObject({ code: Status.ABORTED });
    expect(await started()).toEqual(['apart', 'second']);
    running.get('second')!();
    expect(await started()).toEqual(['apart', 'third']);
  });

  it('takes one id in two tenants for two points', async () => {
    const { send, started } = setUp();
    void send('first', ['bc'], undefined, 'a');
    void send('other tenant', ['bc'], undefined, 'b');
    void send('same letters', ['c'], undefined, 'ab');
    void send('same point', ['bc'], undefined, 'a');
    expect(await started()).toEqual(['first', 'other tenant', 'same letters']);
  });

  it('never runs an item whose deadline passed while it waited, and keeps the order around it', async () => {
    const { running, send, started } = setUp();
    void send('first', ['a']);
    const late = send('late', ['a'], 1);
    void send('last', ['a']);
    expect(await late).toMatchObject({ code: Status.DEADLINE_EXCEEDED });
    expect(await started()).toEqual(['first']);
    running.get('first')!();
    expect(await started()).toEqual(['last']);
  });
});
