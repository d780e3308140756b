import { type Deferred, deferred } from './deferred';

/** Callers that wait for their entries to be applied, by log index. */
export class Proposals<Result> {
  private readonly pending = new Map<number, Deferred<Result>>();

  add(index: number): Promise<Result> {
    const proposal = deferred<Result>();
    this.pending.set(index, proposal);
    return proposal.promise;
  }

  resolve(index: number, result: Result): void {
    this.pending.get(index)?.resolve(result);
    this.pending.delete(index);
  }

  /** Rejects those after `afterIndex`, up to `throughIndex`. */
  reject(error: Error, afterIndex = 0, throughIndex = Infinity): void {
    for (const [index, proposal] of this.pending) {
      if (index <= afterIndex || index > throughIndex) continue;
      proposal.reject(error);
      this.pending.delete(index);
    }
  }
}
