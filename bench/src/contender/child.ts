// The process of one contender. ContenderProcess starts it and calls it.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf, vectorList } from '../data/data-set';
import { growth, type Memory, memoryOf } from '../measure/memory';
import { type Timing, timingOf } from '../measure/statistics';
import { engineContender } from './engine-contender';
import { hnswlibContender } from './hnswlib-contender';
import type { Calls, Contender, Reply, Request, Round, Setup, Width } from './protocol';

/** Buffers are freed a turn after they are collected, and some hold others. */
async function settledMemory(): Promise<Memory | undefined> {
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc?.();
    await nextTurn();
  }
  return memoryOf(process.pid);
}

class Session implements Calls {
  private contender!: Contender<unknown>;
  private queryCount = 0;
  private baseline: Memory | undefined;

  async build(setup: Setup): Promise<number> {
    await this.prepare(setup);
    return this.contender.build();
  }

  save(): Promise<void> {
    return this.contender.save();
  }

  async load(setup: Setup): Promise<number> {
    await this.prepare(setup);
    return this.contender.load();
  }

  async answer(ef: Width): Promise<number[][]> {
    const search = this.contender.searcher(ef);
    const found: number[][] = [];
    for (let query = 0; query < this.queryCount; query++)
      found.push(this.contender.rowsOf(await search(query)));
    return found;
  }

  /** Runs whole passes over the queries, so that every round does the same mix of work. */
  async time({ ef, seconds, batch }: Round): Promise<Timing> {
    const search = batch ? this.contender.batcher!(ef) : this.contender.searcher(ef);
    const callsPerPass = batch ? 1 : this.queryCount;
    const latenciesMs: number[] = [];
    const cpuBefore = process.cpuUsage();
    const startMs = performance.now();
    let lastMs = startMs;
    do {
      for (let query = 0; query < callsPerPass; query++) {
        const result = search(query);
        // A synchronous library must not pay for a promise.
        if (result instanceof Promise) await result;
        const nowMs = performance.now();
        latenciesMs.push(nowMs - lastMs);
        lastMs = nowMs;
      }
    } while (lastMs - startMs < 1000 * seconds);
    const { user, system } = process.cpuUsage(cpuBefore);
    const queries = (latenciesMs.length / callsPerPass) * this.queryCount;
    return timingOf(latenciesMs, queries, lastMs - startMs, user + system);
  }

  async memory(): Promise<Memory | undefined> {
    return growth(this.baseline, await settledMemory());
  }

  private async prepare(setup: Setup): Promise<void> {
    const { queries: values, dimension } = setup;
    this.queryCount = values.length / dimension;
    const queries = vectorList({ values, dimension, count: this.queryCount });
    this.contender =
      setup.name === 'nearcast' ? await engineContender(setup, queries) : hnswlibContender(setup, queries);
    this.baseline = await settledMemory();
  }
}

const session = new Session();
const reply = (message: Reply): unknown => process.send!(message);
process.on('message', ({ call, argument }: Request) => {
  (session[call] as (argument: unknown) => Promise<unknown>)(argument).then(
    (result) => reply({ result }),
    (error: unknown) => reply({ error: messageOf(error) }),
  );
});
process.on('disconnect', () => process.exit());
