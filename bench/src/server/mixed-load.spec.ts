import { promisify } from 'node:util';
import { type handleUnaryCall, Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { PointService } from '@nearcast/proto';
import type { DataSet } from '../data/data-set';
import { message } from './api-client';
import { MixedLoad } from './mixed-load';

it('tells answers, refusals and failures apart, and notes the versions of acknowledged points', async () => {
  const { search, upsert } = PointService.methods;
  const server = new Server();
  const same = (bytes: Buffer) => bytes;
  const serve = (name: string, handle: handleUnaryCall<Buffer, Buffer>) =>
    server.register(`/${PointService.name}/${name}`, handle, same, same, 'unary');
  const metadata = new Metadata();
  metadata.set('grpc-retry-pushback-ms', '500');
  const code = status.RESOURCE_EXHAUSTED;
  const errors = [
    { code, metadata },
    { code, details: 'too large' },
  ];
  const depths = new Set<unknown>();
  serve('Search', ({ request }, respond) => {
    depths.add(search.request.decode(request).k);
    respond(errors.pop() ?? null, Buffer.alloc(0));
  });
  serve('Upsert', ({ request }, respond) => {
    const versions = upsert.request.decode(request).points.map(() => 7);
    respond(null, upsert.response.encode(message(upsert.response, { versions })));
  });
  const port = await promisify(server.bindAsync.bind(server))(
    '127.0.0.1:0',
    ServerCredentials.createInsecure(),
  );
  const vectors = { count: 2, dimension: 784, values: new Float32Array(2 * 784) };
  const load = new MixedLoad(`127.0.0.1:${port}`, { base: vectors, queries: vectors } as DataSet);
  // Eleven calls in all. The long schedule means that none is dropped for being late.
  const rounds = await Promise.all(Array.from({ length: 11 }, () => load.openLoop(0.1, 10)));
  const all = (name: 'readMs' | 'writeMs' | 'refusalMs') => rounds.flatMap((round) => round[name]).length;
  load.close();
  server.forceShutdown();
  expect([all('readMs'), all('writeMs'), all('refusalMs')]).toEqual([7, 2, 1]);
  expect(rounds.flatMap(({ failures }) => failures)).toEqual(['too large']);
  expect([...depths]).toEqual([500]);
  expect([...load.acknowledged.values()]).toEqual(Array(256 + 16).fill(7));
});
