import { createHash, randomBytes } from 'node:crypto';
import { ExchangeRequest, type Frame } from '@nearcast/proto/internal';
import fc from 'fast-check';
import { FrameReader } from './frame-reader';
import { FrameWriter } from './frame-writer';
import { type Batch, BATCH_BYTES, LINK_VERSION, newFrame } from './link-protocol';

const turn = () => new Promise(setImmediate);
const summary = ({ callId, method, body }: Frame) => [
  callId,
  method,
  createHash('md5').update(body).digest('hex'),
];

function collectingWriter(depart?: (frame: Frame) => boolean) {
  const batches: Batch[] = [];
  const write = (batch: Batch, written: () => void) => {
    batches.push(batch);
    process.nextTick(written);
  };
  return { batches, writer: new FrameWriter({ write }, depart) };
}

describe('frames', () => {
  it('arrive whole and in order, in bounded batches, whatever their sizes', async () => {
    const noise = randomBytes(4 * BATCH_BYTES);
    const nearEdge = fc.tuple(fc.integer({ min: 1, max: 3 }), fc.integer({ min: -200, max: 200 }));
    const size = fc.oneof(
      fc.nat(50),
      fc.nat(2 * BATCH_BYTES),
      fc.constantFrom(BATCH_BYTES, 2 * BATCH_BYTES),
      nearEdge.map(([count, offset]) => count * BATCH_BYTES + offset),
    );
    const steps = fc.array(fc.record({ size, dropped: fc.boolean(), pause: fc.boolean() }));
    await fc.assert(
      fc.asyncProperty(steps, async (plan) => {
        const wanted = ({ callId }: Frame) => !plan[callId]!.dropped;
        const { batches, writer } = collectingWriter(wanted);
        const frames = plan.map((step, id) =>
          newFrame(id, noise.subarray(id, id + step.size), `method${id}`),
        );
        for (const frame of frames) {
          writer.send(frame);
          if (plan[frame.callId]!.pause) await turn();
        }
        while (writer.backlogBytes > 0) await turn();

        const received: Frame[] = [];
        const reader = new FrameReader(noise.length, (frame) => received.push(frame));
        for (const batch of batches) {
          const bytes = ExchangeRequest.encode(batch);
          expect(bytes.length).toBeLessThan(BATCH_BYTES + 200);
          reader.read(ExchangeRequest.decode(bytes));
        }
        expect(received.map(summary)).toEqual(frames.filter(wanted).map(summary));
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it('of one turn share one batch', async () => {
    const { batches, writer } = collectingWriter();
    for (let id = 0; id < 100; id++) {
      writer.send(newFrame(id, Buffer.alloc(3000)));
      await Promise.resolve();
    }
    await turn();
    expect(batches.map((batch) => batch.frames.length)).toEqual([100]);
  });

  it('are refused when they announce too much, or do not fit together', () => {
    const piece = (callId: number, remainingBytes: number) => ({
      ...newFrame(callId, Buffer.alloc(4)),
      remainingBytes,
    });
    const read =
      (...frames: Frame[]) =>
      () =>
        new FrameReader(100, jest.fn()).read({ version: LINK_VERSION, frames });
    expect(read(piece(1, 97))).toThrow('101 bytes is over the limit of 100');
    expect(read(piece(1, 5), piece(1, 0))).toThrow('do not fit');
    expect(read(piece(1, 4), piece(2, 0))).toThrow('do not fit');
  });
});
