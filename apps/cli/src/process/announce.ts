import type { PartialValues, Values } from '../config/settings';

export interface ApiAddresses {
  grpc: string;
  http: string;
}

function reachable(scheme: string, http: string): string {
  return `${scheme}://${http.replace(/^0\.0\.0\.0:/, '127.0.0.1:').replace(/^\[::\]:/, '[::1]:')}`;
}

function firstRequests(scheme: string, http: string): string[] {
  const origin = reachable(scheme, http);
  const post = (path: string, body: object): string =>
    `curl ${origin}/v1/${path} -H 'content-type: application/json' -d '${JSON.stringify(body)}'`;
  return [
    post('collections', { name: 'demo', dimension: 3, metric: 'cosine' }),
    post('collections/demo/points/upsert', { points: [{ id: 'a', vector: [1, 2, 3], payload: { n: 1 } }] }),
    post('collections/demo/points/search', { vector: [1, 2, 2] }),
  ];
}

/** For programs that start a server: the only line on standard output, whatever the log level. */
export function printReadyLine(fields: object): void {
  const line = { level: 'info', time: new Date().toISOString(), pid: process.pid, ...fields, msg: 'ready' };
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

/** Tells whoever started a server or a cluster where its API is. */
export function announceApi(
  settings: Pick<Values, 'data' | 'logFormat'> & Pick<PartialValues, 'tlsCert'>,
  routers: ApiAddresses[],
): void {
  const first = routers[0]!;
  if (settings.logFormat === 'json') {
    printReadyLine({ ...first, routers });
    return;
  }
  const scheme = settings.tlsCert === undefined ? 'http' : 'https';
  const lines = [
    'Nearcast is ready.',
    '',
    ...routers.flatMap(({ grpc, http }) => [`  gRPC  ${grpc}`, `  HTTP  ${scheme}://${http}`]),
    `  Web   ${reachable(scheme, first.http)}/dashboard`,
    `  Data  ${settings.data}`,
    '',
    'Create a collection, add a point and search:',
    '',
    ...firstRequests(scheme, first.http).map((request) => `  ${request}`),
    '',
  ];
  process.stdout.write(`${lines.join('\n')}\n`);
}
