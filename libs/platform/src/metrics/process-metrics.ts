import { anonymousBytes } from '@nearcast/turns';
import { collectDefaultMetrics, Registry } from 'prom-client';
import type { NetworkCalls } from './call-tally';
import { Distribution, exposeCounter, exposeGauge, exposeHistogram, type Series } from './expose';

const PROBE_MS = 50;
const DELAY_BOUNDS_SECONDS = [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5];
/**
 * Of prom-client's defaults, the lag starts anew at each scrape, so that two scrapers spoil each other's, and the
 * lists of handles grow with the connections and have gauges named like counters.
 */
const UNWANTED_DEFAULTS = /^nodejs_(eventloop_lag|active)_/;
/** Its monitor of the lag cannot be turned off, only slowed. */
const UNUSED_MONITOR_MS = 3_600_000;

/** The one registry of a process, with its CPU, memory, descriptors and event loop already in it. */
export function createMetrics(): Registry {
  const metrics = new Registry();
  collectDefaultMetrics({ register: metrics, eventLoopMonitoringPrecision: UNUSED_MONITOR_MS });
  for (const { name } of metrics.getMetricsAsArray())
    if (UNWANTED_DEFAULTS.test(name)) metrics.removeSingleMetric(name);

  exposeGauge(metrics, 'nearcast_memory_bytes', 'Resident memory, by kind.', memoryByKind);
  exposeCounter(
    metrics,
    'nearcast_event_loop_busy_seconds_total',
    'Time in which the event loop was not waiting for work.',
    () => performance.eventLoopUtilization().active / 1000,
  );
  const delays = probeEventLoop();
  exposeHistogram(
    metrics,
    'nearcast_event_loop_delay_seconds',
    `How late a timer of ${PROBE_MS} ms fired.`,
    () => [[{}, delays]],
  );
  return metrics;
}

/** Adds what is known once a process has its network. */
export function observeProcess(
  metrics: Registry,
  { calls }: { calls: NetworkCalls },
  ready: () => boolean,
  memoryLimitBytes: number,
): void {
  exposeGauge(
    metrics,
    'nearcast_memory_limit_bytes',
    'The memory that it must keep under.',
    () => memoryLimitBytes,
  );
  exposeGauge(metrics, 'nearcast_ready', 'Whether /readyz succeeds.', () => Number(ready()));
  calls.served.expose(metrics, 'internal_call', 'Calls that this process served for a service');
  calls.sent.expose(metrics, 'outgoing_call', 'Calls that this process made to another');
}

/** A stall is one late firing, however long it lasts, so the sum of the delays is the time that was lost. */
function probeEventLoop(): Distribution {
  const delays = new Distribution(DELAY_BOUNDS_SECONDS);
  let lastMs = performance.now();
  setInterval(() => {
    const nowMs = performance.now();
    delays.observe(Math.max(0, nowMs - lastMs - PROBE_MS) / 1000);
    lastMs = nowMs;
  }, PROBE_MS).unref();
  return delays;
}

/** The kinds add up to the resident size. V8 counts what it has reserved, which can be more than is resident. */
function memoryByKind(): Series[] {
  const { rss, heapTotal, external } = process.memoryUsage();
  const owned = Math.min(anonymousBytes() ?? rss, rss);
  const heap = Math.min(heapTotal, owned);
  const buffers = Math.min(external, owned - heap);
  const kinds = { heap, buffers, native: owned - heap - buffers, files: rss - owned };
  return Object.entries(kinds).map(([kind, bytes]) => [{ kind }, bytes]);
}
