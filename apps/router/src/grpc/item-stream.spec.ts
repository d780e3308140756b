import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Call, Status } from '@nearcast/platform';
import { type Codec, UpsertStreamResponse } from '@nearcast/proto';
import type { Item } from '../calls/handlers';
import { type ItemResponse, ItemStream } from './item-stream';

const RESULT = { upserted: 0, versions: [] };

/** A client that has sent `count` items, and reads only when told to. */
function setUp(count: number, bytes = 10) {
  const accepted: Item<unknown, unknown>[] = [];
  const tags: string[] = [];
  let unread: (() => void) | undefined;
  let reading = false;
  const duplex = new Duplex({
    objectMode: true,
    read: () => undefined,
    write(encoded: Buffer, _, done) {
      tags.push(UpsertStreamResponse.decode(encoded).tag);
      if (reading) done();
      else unread = done;
    },
  });
  for (let at = 0; at < count; at++) duplex.push({ bytes, message: { tag: String(at), request: {} } });
  duplex.push(null);
  const call = new Call();
  const stream = new ItemStream({
    duplex,
    call,
    handler: { replyBytes: () => 0, accept: (items) => accepted.push(...items) },
    response: UpsertStreamResponse as Codec<ItemResponse>,
    record: () => undefined,
  });
  const startReading = () => {
    reading = true;
    unread?.();
  };
  const turns = async () => {
    for (let turn = 0; turn < 5; turn++) await nextTurn();
  };
  const settleAll = () => accepted.forEach((item) => item.settle(RESULT));
  return { stream, call, ended: stream.run(), accepted, tags, startReading, turns, settleAll };
}

describe('ItemStream', () => {
  it('stops reading while a window of answers is unread, and in the end answers each item once', async () => {
    const { ended, accepted, tags, startReading, turns, settleAll } = setUp(1500);
    await turns();
    expect(accepted).toHaveLength(1024);
    settleAll();
    await turns();
    expect(accepted).toHaveLength(1024);
    startReading();
    await turns();
    settleAll();
    await ended;
    expect(tags).toEqual(Array.from({ length: 1500 }, (_, at) => String(at)));
  });

  it('counts bytes against the window too, and gives up when cancelled', async () => {
    const { ended, call, accepted, turns } = setUp(100, 16 << 20);
    await turns();
    expect(accepted).toHaveLength(4);
    call.cancel();
    await expect(ended).rejects.toMatchObject({ code: Status.CANCELLED });
  });

  it('when drained, answers what it has read and starts nothing more', async () => {
    const { stream, ended, accepted, tags, startReading, turns, settleAll } = setUp(1500);
    await turns();
    stream.drain();
    startReading();
    settleAll();
    await expect(ended).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    await turns();
    expect([accepted.length, tags.length]).toEqual([1024, 1024]);
  });
});
