import fc from 'fast-check';
import { framed, unframing } from './bare-connection';

it('finds the messages of a stream, wherever its bytes are cut', () => {
  fc.assert(
    fc.property(fc.array(fc.uint8Array()), fc.integer({ min: 1, max: 40 }), (arrays, size) => {
      const sent = arrays.map((array) => Buffer.from(array));
      const bytes = Buffer.concat(sent.map(framed));
      const received: Buffer[] = [];
      const feed = unframing((message) => received.push(message));
      for (let at = 0; at < bytes.length; at += size) feed(bytes.subarray(at, at + size));
      expect(received).toEqual(sent);
    }),
    { seed: 1 },
  );
});
