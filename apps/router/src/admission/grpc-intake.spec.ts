import { once } from 'node:events';
import { type ClientHttp2Session, connect } from 'node:http2';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { Status, StatusError } from '@nearcast/platform';
import { Registry } from 'prom-client';
import type { Caller } from '../access/caller';
import type { CallGate } from '../calls/call-gate';
import type { Entrance } from '../calls/entrance';
import { grpcEntrance } from '../grpc/grpc-entrance';
import { Admission } from './admission';
import { grpcIntake } from './grpc-intake';

const SERVICE = '/nearcast.v1.PointService';
const HEALTH = '/grpc.health.v1.Health/Check';
const metrics = new Registry();
const admission = new Admission({ maxBytesInFlight: 1 << 20 }, { metrics });
const enter: Entrance['enter'] = (_method, authorization, _requestId, proceed, refuse) => {
  if (authorization === undefined) refuse(new StatusError(Status.UNAUTHENTICATED, 'no credential'));
  else proceed({ name: authorization } as Caller);
};
const gate = { refused: jest.fn() } as unknown as CallGate;
const server = new Server({
  interceptors: [grpcIntake(admission, gate), grpcEntrance({ enter } as unknown as Entrance)],
});
let session: ClientHttp2Session;

beforeAll(async () => {
  const same = (bytes: Buffer) => bytes;
  server.register(`${SERVICE}/Upsert`, jest.fn(), same, same, 'unary');
  server.register(`${SERVICE}/UpsertStream`, jest.fn(), same, same, 'bidi');
  server.register(HEALTH, jest.fn(), same, same, 'unary');
  const port = await promisify(server.bindAsync.bind(server))(
    '127.0.0.1:0',
    ServerCredentials.createInsecure(),
  );
  session = connect(`http://127.0.0.1:${port}`);
});
afterAll(() => {
  session.destroy();
  server.forceShutdown();
  admission.close();
});

/** Sends a message's prefix, and leaves the call open. */
function announce(method: string, headers = {}, prefix = [0, 0, 16, 0, 0]) {
  const stream = session.request({
    ':method': 'POST',
    ':path': `${SERVICE}/${method}`,
    'content-type': 'application/grpc',
    ...headers,
  });
  stream.on('error', () => undefined).write(Buffer.from(prefix));
  return stream;
}

async function statusOf(method: string, headers = {}, prefix?: number[]): Promise<number> {
  const [response] = await once(announce(method, headers, prefix), 'response');
  await nextTurn();
  return Number(response['grpc-status']);
}

it('keeps no place for a stream without a credential that its client leaves open', async () => {
  expect(await statusOf('UpsertStream')).toBe(Status.UNAUTHENTICATED);
  expect(admission.streams.running).toBe(0);
});

it('forgets a waiting call whose deadline has passed', async () => {
  announce('Upsert', { authorization: 'a' });
  expect(await statusOf('Upsert', { authorization: 'a', 'grpc-timeout': '30m' })).toBe(
    Status.DEADLINE_EXCEEDED,
  );
  expect(await metrics.metrics()).toContain('admission_waiting{limit="large_writes"} 0');
});

it('refuses a compressed health check that could grow to megabytes', async () => {
  const headers = { ':path': HEALTH, authorization: 'a', 'grpc-encoding': 'gzip' };
  expect(await statusOf('', headers, [1, 0, 0, 16, 0])).toBe(Status.RESOURCE_EXHAUSTED);
});
