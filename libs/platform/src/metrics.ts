import { collectDefaultMetrics, Registry } from 'prom-client';

/** The one registry of a process, with its CPU, memory, descriptors and event-loop lag already in it. */
export function createMetrics(): Registry {
  const register = new Registry();
  collectDefaultMetrics({ register });
  return register;
}
