import { status as Status } from '@grpc/grpc-js';
import type { TestServer } from './server';

/** Calls an RPC by its name, and rejects with `{ code, details }` as grpc-js does. */
export type Rpc = (name: string, request?: Record<string, unknown>) => Promise<any>;

/** What a URL's path cannot carry. */
const isDots = (value: unknown) => value === '.' || value === '..';

/** Every server of a test run has the same. */
let paths: Record<string, Record<string, any>> | undefined;

/** Finds each route in the server's own OpenAPI document, so a wrong document fails every REST test. */
export function restRpc(server: () => TestServer, headers?: Record<string, string>): Rpc {
  return async (name, request = {}) => {
    paths ??= (await server().rest('GET', '/openapi.json')).body.paths;
    const routes = Object.entries(paths!).flatMap(([template, operations]) =>
      Object.entries(operations).map(([method, operation]) => ({ template, method, operation })),
    );
    const { template, method, operation } = routes.find((route) => route.operation.operationId === name)!;
    const inPath = (field: string) => template.includes(`{${field}}`) && !isDots(request[field]);
    const fields = Object.fromEntries(Object.entries(request).filter(([field]) => !inPath(field)));
    const path = template.replace(/\{(\w+)\}/g, (_, field: string) =>
      inPath(field) ? encodeURIComponent(String(request[field])) : '-',
    );
    const { body } = operation.requestBody
      ? await server().rest(method.toUpperCase(), path, fields, headers)
      : await server().rest(
          method.toUpperCase(),
          `${path}?${new URLSearchParams(fields as any)}`,
          undefined,
          headers,
        );
    if (!body.error) return body;
    throw Object.assign(new Error(body.error.message), {
      code: Status[body.error.code],
      details: body.error.message,
    });
  };
}

export function transports(server: () => TestServer): [string, Rpc][] {
  return [
    ['gRPC', (name, request) => server().client.call(name, request)],
    ['REST', restRpc(server)],
  ];
}

let collections = 0;

/** Creates a collection, and returns an Rpc that fills in its name. */
export async function newCollection(rpc: Rpc, settings: object = {}): Promise<Rpc & { collection: string }> {
  const collection = `c${collections++}`;
  await rpc('CreateCollection', { name: collection, dimension: 2, metric: 'euclidean', ...settings });
  const inCollection: Rpc = (name, request) => rpc(name, { collection, ...request });
  return Object.assign(inCollection, { collection });
}

export function failure(code: Status, details: RegExp | string) {
  return {
    code,
    details: typeof details === 'string' ? expect.stringContaining(details) : expect.stringMatching(details),
  };
}

export function invalid(details: RegExp | string) {
  return failure(Status.INVALID_ARGUMENT, details);
}

/** gRPC spells an enum in full, and REST short. */
export function named(value: string) {
  return expect.stringMatching(new RegExp(`(^|_)${value}$`, 'i'));
}

/** Returns an Rpc that fills in a tenant. */
export function asTenant(rpc: Rpc, tenant: string): Rpc {
  return (name, request) =>
    rpc(name, { ...(name === 'Search' ? { tenants: [tenant] } : { tenant }), ...request });
}

/** Follows `next_cursor` to the end. */
export async function allPages(rpc: Rpc, name: string, request: object = {}): Promise<any[]> {
  const pages = [await rpc(name, { ...request })];
  while (pages.at(-1).next_cursor !== '') {
    pages.push(await rpc(name, { ...request, cursor: pages.at(-1).next_cursor }));
  }
  return pages;
}

export function inByteOrder(texts: readonly string[]): string[] {
  return texts.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
}

export function idsOf(points: { id: string }[]): string[] {
  return points.map((point) => point.id);
}
