import { Call } from '@nearcast/platform';
import { encodeStruct } from '@nearcast/proto';
import type { PointWrite } from '@nearcast/proto/internal';
import { Pacer } from '../calls/pacer';
import { fingerprintOf, pointsFingerprint } from './fingerprint';
import type { WriteKind } from './parse-writes';

async function digest(change: Partial<PointWrite>, kind: WriteKind = 'upsert') {
  const point = { id: 'a', vector: Float32Array.of(1, 2), position: 0, sparse: [], ...change };
  return Buffer.from(await new Pacer(new Call()).run(pointsFingerprint(kind, [point]))).toString('hex');
}

describe('fingerprints', () => {
  it('do not depend on the order in which a client wrote the keys of a payload', async () => {
    const [x, y] = [encodeStruct({ x: 1 }), encodeStruct({ y: 2 })];
    expect(await digest({ payload: Buffer.concat([x, y]) })).toBe(
      await digest({ payload: Buffer.concat([y, x]) }),
    );
  });

  it('differ for requests that differ', async () => {
    const digests = await Promise.all([
      digest({}),
      digest({}, 'update'),
      digest({ id: 'b' }),
      digest({ vector: Float32Array.of(1, 3) }),
      digest({ payload: encodeStruct({ x: 1 }) }),
      digest({ ifVersion: 0 }),
      digest({ ttlSeconds: 0 }),
      digest({ ttlSeconds: 1 }),
      digest({ sparse: [{ name: 'a', indices: [1], values: Float32Array.of(1) }] }),
      digest({ sparse: [{ name: 'b', indices: [1], values: Float32Array.of(1) }] }),
      digest({ sparse: [{ name: 'a', indices: [2], values: Float32Array.of(1) }] }),
      digest({ sparse: [{ name: 'a', indices: [1], values: Float32Array.of(2) }] }),
    ]);
    const deletes = [
      ...[[], ['a'], ['a', 'b'], ['a,b']].map((ids) => fingerprintOf(['delete', ids])),
      ...[1, 2].map((x) => fingerprintOf(['delete', []], encodeStruct({ x }))),
    ];
    const all = [...digests, ...deletes.map((bytes) => bytes.toString('hex'))];
    expect(new Set(all).size).toBe(all.length);
  });
});
