import { createMetrics } from './metrics/process-metrics';
import { startProbeServer } from './probe-server';

it('is live from the start, ready when the service is, and serves the metrics of the process', async () => {
  let ready = false;
  const server = await startProbeServer({
    host: '127.0.0.1',
    port: 0,
    metrics: createMetrics(),
    ready: () => ready,
  });
  const get = (path: string) => fetch(`http://${server.address}${path}`);
  const statuses = (...paths: string[]) => Promise.all(paths.map(async (path) => (await get(path)).status));
  try {
    expect(await statuses('/healthz', '/readyz', '/v1/collections')).toEqual([200, 503, 404]);
    ready = true;
    expect(await statuses('/readyz?verbose')).toEqual([200]);
    expect(await (await get('/metrics')).text()).toMatch(/^process_cpu_seconds_total [\d.]+$/m);
  } finally {
    await server.close();
  }
});
