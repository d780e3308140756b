/**
 * The harness of the system tests, which run the bundle in dist/: `npm run build` comes first.
 *
 *     const server = await startCluster({ nodes: 2, coordinators: 1, shards: 4 });
 *     await server.client.createCollection({ name: 'docs', dimension: 3, metric: 'cosine' });
 *     await server.child('shard-1').restart();
 *
 * Nothing needs closing. What a test starts ends with that test, and what `beforeAll` starts, with the file.
 */
export { status as Status } from '@grpc/grpc-js';
export { eventually } from './eventually';
export { GrpcClient } from './grpc-client';
export { METHODS, MUOPDB_METHODS } from './messages';
export { finished, isRunning, launch, ROOT, signalLater, TestProcess } from './process';
export { releaseLater, temporaryFolder } from './resources';
export { rest } from './rest';
export { startCluster, startServe, type TestServer } from './server';
export { clusteredVectors, seededRandom } from './vectors';
