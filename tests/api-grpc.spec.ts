import { once } from 'node:events';
import { dirname, join } from 'node:path';
import { create, createFileRegistry, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { credentials, makeClientConstructor, type ServiceDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { service as healthService } from 'grpc-health-check';
import { releaseLater, startServe, Status, type TestServer } from './testing';
import { idsOf, newCollection } from './testing/api-transports';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 2 });
});

const fresh = () => newCollection((name, request) => server.client.call(name, request));
const byTag = (answers: any[]) => Object.fromEntries(answers.map(({ tag, ...outcome }) => [tag, outcome]));

function connect(service: ServiceDefinition, address: string): any {
  const Client = makeClientConstructor(service, '');
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  releaseLater({ release: () => client.close() });
  return client;
}

describe('streams', () => {
  it('applies upserts of one id in the order sent, and fails a bad item alone', async () => {
    const call = await fresh();
    const items = Array.from({ length: 60 }, (_, at) => {
      const shared = { id: `shared-${at % 3}`, vector: at === 30 ? [1] : [at, 0] };
      // Some items are large, so they travel by another lane and take longer.
      const own = { id: `own-${at}`, vector: [0, 0], payload: { text: 'x'.repeat(at % 7 ? 1 : 300_000) } };
      return { tag: String(at), request: { collection: call.collection, points: [shared, own] } };
    });
    const answers = byTag(await server.client.stream('UpsertStream', items));
    expect(answers[30].error).toMatchObject({ code: Status.INVALID_ARGUMENT });
    for (const first of [0, 1, 2]) {
      const versions = items.flatMap((_, at) =>
        at % 3 === first && at !== 30 ? answers[at].result.versions[0] : [],
      );
      expect(versions).toEqual(versions.toSorted((a, b) => a - b));
    }
    const { points } = await call('Get', { ids: ['shared-0', 'shared-1', 'shared-2'], with_vector: true });
    expect(points.map((point: any) => point.vector[0])).toEqual([57, 58, 59]);
    expect(await call('Count')).toEqual({ count: 3 + 59 });
  });

  it('answers many more searches than its window, each under its own tag', async () => {
    const call = await fresh();
    await call('Upsert', {
      points: Array.from({ length: 50 }, (_, x) => ({ id: String(x), vector: [x, 0] })),
    });
    const items = Array.from({ length: 3000 }, (_, at) => ({
      tag: String(at),
      request: { collection: call.collection, vector: [at % 50, 0], k: 1 },
    }));
    const answers = await server.client.stream('SearchStream', items);
    expect(answers.map(({ tag }) => tag).sort()).toEqual(items.map(({ tag }) => tag).sort());
    expect(answers.filter(({ tag, result }) => result.hits[0].id !== String(tag % 50))).toEqual([]);
  });

  it('gives each item its own error and deadline', async () => {
    const call = await fresh();
    await call('Upsert', { points: [{ id: 'a', vector: [1, 1] }] });
    const request = { collection: call.collection, vector: [1, 1] };
    const answers = byTag(
      await server.client.stream('SearchStream', [
        { tag: 'late', request, timeout_ms: 0 },
        { tag: 'absent', request: { ...request, collection: 'absent' } },
        { tag: 'dimension', request: { ...request, vector: [1] } },
        { tag: 'undecodable', request: { ...request, quality: 99 } },
        { tag: 'empty' },
        { tag: 'fine', request, timeout_ms: 60_000 },
      ]),
    );
    expect(answers).toMatchObject({
      late: { error: { code: Status.DEADLINE_EXCEEDED } },
      absent: { error: { code: Status.NOT_FOUND } },
      dimension: {
        error: { code: Status.INVALID_ARGUMENT, message: expect.stringContaining('dimension 2') },
      },
      undecodable: { error: { code: Status.INVALID_ARGUMENT } },
      empty: { error: { code: Status.INVALID_ARGUMENT } },
      fine: { result: { hits: [{ id: 'a' }] } },
    });
  });

  it('ends a stream that has no items', async () => {
    expect(await server.client.stream('UpsertStream', [])).toEqual([]);
  });
});

describe.each(['v1', 'v1alpha'])('reflection %s', (version) => {
  it('lists the services, and serves files that define them with all their imports', async () => {
    const folder = join(
      dirname(require.resolve('@grpc/reflection/package.json')),
      'build/proto/grpc/reflection',
    );
    const definition = loadSync(join(folder, version, 'reflection.proto'));
    const service = definition[`grpc.reflection.${version}.ServerReflection`] as ServiceDefinition;
    const stream = connect(service, server.grpcAddress).serverReflectionInfo();
    const ask = async (request: object) => {
      stream.write(request);
      return (await once(stream, 'data'))[0];
    };
    const fileOf = async (request: object) =>
      fromBinary(
        FileDescriptorProtoSchema,
        (await ask(request)).fileDescriptorResponse.fileDescriptorProto[0],
      );
    const withImports = async (request: object): Promise<any[]> => {
      const file = await fileOf(request);
      const imports = [];
      for (const name of file.dependency) imports.push(...(await withImports({ fileByFilename: name })));
      return [...imports, file];
    };

    const listed = (await ask({ listServices: '*' })).listServicesResponse.service.map(
      ({ name }: any) => name,
    );
    expect(listed.sort()).toEqual([
      'grpc.health.v1.Health',
      'muopdb.IndexServer',
      ...['Backup', 'Cluster', 'Collection', 'Graph', 'Key', 'Memory', 'Point', 'Query', 'Tenant'].map(
        (name) => `nearcast.v1.${name}Service`,
      ),
    ]);
    const file = await withImports({ fileContainingSymbol: 'nearcast.v1.PointService' });
    const point = createFileRegistry(create(FileDescriptorSetSchema, { file })).getMessage(
      'nearcast.v1.PointInput',
    )!;
    expect(point.field.payload!.message!.field.fields!.fieldKind).toBe('map');
    expect(point.field.ifVersion!.proto.proto3Optional).toBe(true);
    expect(point.field.sparse!.fieldKind).toBe('map');
    stream.end();
  });
});

describe('health and shutdown', () => {
  it('reports each service as serving', async () => {
    const health = connect(healthService, server.grpcAddress);
    for (const service of ['', 'nearcast.v1.PointService']) {
      const reply = await new Promise((resolve) =>
        health.check({ service }, (_: unknown, value: unknown) => resolve(value)),
      );
      expect(reply).toEqual({ status: 'SERVING' });
    }
  });

  it('on SIGTERM answers exactly the items that it applied, ends open streams and tells health watchers', async () => {
    const own = await startServe();
    await own.client.createCollection({ name: 'docs', dimension: 2 });
    const watch = connect(healthService, own.grpcAddress).watch({ service: '' });
    await once(watch, 'readable');

    const stream = own.client.openStream('UpsertStream');
    const answered: string[] = [];
    stream.on('data', ({ tag, result }) => answered.push(result ? tag : `failed ${tag}`));
    const ended = once(stream, 'error');
    for (let at = 0; at < 3000; at++) {
      stream.write({
        tag: `p${at}`,
        request: { collection: 'docs', points: [{ id: `p${at}`, vector: [1, at] }] },
      });
    }
    await once(stream, 'data');
    const exit = own.stop('SIGTERM');

    expect((await ended)[0]).toMatchObject({
      code: Status.UNAVAILABLE,
      details: expect.stringContaining('shutting down'),
    });
    expect(await watch.toArray()).toEqual([{ status: 'SERVING' }, { status: 'NOT_SERVING' }]);
    expect(await exit).toMatchObject({ code: 0 });
    await own.start();
    expect(idsOf((await own.client.scroll({ collection: 'docs', limit: 10_000 })).points)).toEqual(
      answered.sort(),
    );
  });
});
