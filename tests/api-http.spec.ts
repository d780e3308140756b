import { once } from 'node:events';
import { get } from 'node:http';
import { METHODS, startServe, type TestServer } from './testing';

let server: TestServer;
beforeAll(async () => {
  server = await startServe();
  await server.client.createCollection({ name: 'docs', dimension: 2 });
});

const UPSERT = '/v1/collections/docs/points/upsert';

describe('REST', () => {
  it.each([
    ['L2', 'euclidean'],
    ['ip', 'dot'],
    ['Cosine', 'cosine'],
    ['METRIC_DOT', 'dot'],
  ])('takes the metric %s as %s', async (metric, short) => {
    const { body } = await server.rest('POST', '/v1/collections', { name: metric, dimension: 1, metric });
    expect(body.metric).toBe(short);
  });

  it.each([
    ['pq', 'product'],
    ['none', 'float32'],
  ])('takes the quantization %s as %s', async (quantization, short) => {
    const request = { name: quantization, dimension: 8, quantization };
    expect((await server.rest('POST', '/v1/collections', request)).body.quantization).toBe(short);
  });

  it.each([
    ['POST', '/v1/collections', { name: 'docs', dimension: 2 }, 409, 'ALREADY_EXISTS', 'docs'],
    ['POST', UPSERT, { points: [{ id: 'a', vector: [1, 1], if_version: 9 }] }, 409, 'ABORTED', '"a"'],
    ['GET', '/v1/collections/absent', undefined, 404, 'NOT_FOUND', '"absent"'],
    ['GET', UPSERT, undefined, 404, 'NOT_FOUND', '/openapi.json'],
    ['GET', '/v1/collections?limit=1', undefined, 400, 'INVALID_ARGUMENT', 'unknown field "limit"'],
    ['GET', '/v1/collections/%zz', undefined, 400, 'INVALID_ARGUMENT', 'url'],
    [
      'GET',
      `/v1/collections/${'x'.repeat(500)}`,
      undefined,
      400,
      'INVALID_ARGUMENT',
      'not a collection name',
    ],
    ['POST', `${UPSERT}?wait=true`, {}, 400, 'INVALID_ARGUMENT', '"wait"'],
    ['POST', UPSERT, { collection: 'other' }, 400, 'INVALID_ARGUMENT', '"collection" is given twice'],
    ['POST', UPSERT, '{"points":', 400, 'INVALID_ARGUMENT', 'not valid JSON'],
    [
      'PATCH',
      '/v1/collections/docs',
      { index: { ef: 1 } },
      400,
      'INVALID_ARGUMENT',
      'unknown field "index.ef"',
    ],
  ])('answers error %# with its status and code', async (method, path, request, status, code, message) => {
    expect(await server.rest(method, path, request)).toMatchObject({
      status,
      body: { error: { code, message: expect.stringContaining(message) } },
    });
  });

  it.each(['application/x-www-form-urlencoded', 'text/plain', 'text/plain; application/json'])(
    'says which header to add when a body comes as %s',
    async (type) => {
      const request = { points: [{ id: 'a', vector: [1, 1] }] };
      const { status, body } = await server.rest('POST', UPSERT, request, { 'content-type': type });
      expect([status, body.error.message]).toEqual([
        400,
        expect.stringContaining('content-type: application/json'),
      ]);
      expect(await server.client.count({ collection: 'docs' })).toEqual({ count: 0 });
    },
  );

  it('without authentication, takes no order from a page of another origin and makes no key', async () => {
    const drop = await server.rest('DELETE', '/v1/collections/docs', undefined, {
      origin: 'https://a.example',
    });
    expect([drop.status, drop.headers.get('access-control-allow-origin')]).toEqual([403, null]);
    const form = await server.rest('POST', '/v1/cluster/purge', '', { 'content-type': 'text/plain' });
    expect(form.status).toBe(400);
    const rebound = get(`http://${server.httpAddress}/v1/collections`, { headers: { host: 'a.example' } });
    expect((await once(rebound, 'response'))[0].resume().statusCode).toBe(403);
    expect((await server.rest('POST', '/v1/keys', { role: 'admin' })).body.error.code).toBe(
      'FAILED_PRECONDITION',
    );
  });

  it('needs no body where no field is required', async () => {
    expect((await server.rest('POST', '/v1/collections/docs/points/count')).body).toEqual({ count: 0 });
  });
});

describe('the other routes', () => {
  it('describes every unary RPC in OpenAPI, with a description for each field and no dangling reference', async () => {
    const { body, text } = await server.rest('GET', '/openapi.json');
    const operations = Object.values<any>(body.paths).flatMap((path) => Object.values<any>(path));
    const unary = [...METHODS].filter(([, method]) => !method.requestStream).map(([name]) => name);
    expect(operations.map((operation) => operation.operationId).sort()).toEqual(unary.sort());
    const { schemas } = body.components;
    const referenced = new Set(
      Array.from(text.matchAll(/#\/components\/schemas\/(\w+)/g), (match) => match[1]),
    );
    expect([...referenced].sort()).toEqual(Object.keys(schemas).sort());
    delete schemas.Error;
    const fields = Object.values<any>(schemas).flatMap((schema) =>
      Object.entries<any>(schema.properties ?? {}),
    );
    expect(fields.filter(([, field]) => !field.description)).toEqual([]);
    expect(schemas.SearchRequest.properties.k.description).toContain('How many hits');
    expect(schemas.Metric.enum).toEqual(['cosine', 'euclidean', 'l2', 'dot', 'ip', 'hamming', 'jaccard']);
  });

  it('is alive and ready', async () => {
    for (const path of ['/healthz', '/readyz']) expect((await server.rest('GET', path)).status).toBe(200);
  });

  it('counts calls by method and code, and the shards that searches ask', async () => {
    const search = { collection: 'docs', vector: [1, 1] };
    await server.client.search(search);
    await server.rest('POST', '/v1/collections/docs/points/search', search);
    await server.rest('POST', '/v1/collections/docs/points/search', {});
    await server.client.stream('SearchStream', [{ request: search }]);
    await server.rest('GET', '/metrics');
    expect((await server.rest('GET', '/metrics')).text.split('\n')).toEqual(
      expect.arrayContaining([
        'nearcast_calls_total{method="PointService.Search",code="OK"} 2',
        'nearcast_calls_total{method="PointService.Search",code="INVALID_ARGUMENT"} 1',
        'nearcast_call_duration_seconds_count{method="PointService.Search",code="OK"} 2',
        'nearcast_stream_items_total{method="PointService.SearchStream",code="OK"} 1',
        'nearcast_shards_per_search_count 3',
        'nearcast_shards_per_search_sum 3',
      ]),
    );
  });
});
