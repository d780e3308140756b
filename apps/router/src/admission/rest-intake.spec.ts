import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import Fastify from 'fastify';
import { Registry } from 'prom-client';
import type { Caller } from '../access/caller';
import type { CallGate } from '../calls/call-gate';
import { Admission } from './admission';
import { restIntake } from './rest-intake';

it('keeps no room for a client that left while its credential was checked', async () => {
  const admission = new Admission({}, { metrics: new Registry() });
  const fastify = Fastify();
  const preParsing = restIntake(admission, {} as unknown as CallGate, 'PointService.Upsert');
  const checked = new Promise<void>((resolve) => {
    fastify.addHook('onRequest', (request, reply, done) => {
      request.caller = { name: 'a' } as Caller;
      client.destroy();
      void once(reply.raw, 'close').then(() => {
        done();
        resolve();
      });
    });
  });
  fastify.post('/', { preParsing }, () => '');
  const url = await fastify.listen({ host: '127.0.0.1', port: 0 });
  const client = httpRequest(url, {
    method: 'POST',
    headers: { 'content-type': 'text/plain', 'content-length': 10 },
  });
  client.on('error', () => undefined).flushHeaders();
  await checked;
  const held = admission.passes.size;
  admission.close();
  await fastify.close();
  expect(held).toBe(0);
});
