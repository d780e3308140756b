import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { CollectionCalls } from './collection-calls';
import { RestClient } from './rest-client';

let script: ((response: ServerResponse) => void)[];
let seen: { body: string; atMs: number }[];
let calls: CollectionCalls;
const server = createServer((request, response) => {
  void text(request).then((body) => {
    seen.push({ body, atMs: performance.now() });
    script.shift()!(response);
  });
});
const answer = (status: number, error?: object) => (response: ServerResponse) =>
  void response.writeHead(status, { connection: 'close' }).end(JSON.stringify({ error }));

beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => once(server.close(), 'close'));
beforeEach(() => {
  seen = [];
  calls = new CollectionCalls(new RestClient(`127.0.0.1:${(server.address() as AddressInfo).port}`), 'docs');
});

it('repeats the same request after overload, a hang-up and an election, and keeps to the delay', async () => {
  script = [
    answer(404, { code: 'NOT_FOUND' }),
    answer(429, { retry_delay_ms: 300 }),
    (response) => void response.destroy(),
    answer(503),
    answer(200),
  ];
  expect(await calls.find()).toBeUndefined();
  await calls.create({ dimension: 2 });
  const [, first, ...repeats] = seen;
  expect(JSON.parse(first!.body).request_id).toMatch(/./);
  expect(repeats.map(({ body }) => body)).toEqual(Array(3).fill(first!.body));
  expect(repeats[0]!.atMs - first!.atMs).toBeGreaterThan(290);
});

it('does not wait for a quota, or for a server that has never answered', async () => {
  script = [(response) => void response.destroy(), answer(429, { message: 'the quota is used up' })];
  await expect(calls.describe()).rejects.toThrow('hung up');
  await expect(calls.describe()).rejects.toThrow('quota');
  expect(seen).toHaveLength(2);
});
