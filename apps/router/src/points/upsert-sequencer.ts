import { type Call, toStatusError } from '@nearcast/platform';
import type { UpsertRequest, UpsertResponse } from '@nearcast/proto';
import { type Item, type ItemHandler, underTimeout } from '../calls/handlers';

/** Runs a stream's upserts side by side, except that each waits for the earlier ones that share a point with it. */
export class UpsertSequencer implements ItemHandler<UpsertRequest, UpsertResponse> {
  /** For each tenant and id in flight: resolves once every item so far that has it is over. Collections share the map. */
  private readonly tails = new Map<string, Promise<unknown>>();

  constructor(private readonly upsert: (request: UpsertRequest, call: Call) => Promise<UpsertResponse>) {}

  replyBytes(request: UpsertRequest): number {
    return request.points.length * 8;
  }

  accept(items: readonly Item<UpsertRequest, UpsertResponse>[], stream: Call): void {
    for (const item of items) this.start(item, stream);
  }

  private start(item: Item<UpsertRequest, UpsertResponse>, stream: Call): void {
    const { request } = item;
    const prefix = `${request.tenant.length}:${request.tenant}`;
    const ids = request.points.map((point) => prefix + point.id);
    const earlier = new Set<Promise<unknown>>();
    for (const id of ids) {
      const tail = this.tails.get(id);
      if (tail !== undefined) earlier.add(tail);
    }
    const turn = Promise.all(earlier);

    // The tail follows the write itself, not the item's answer, which a deadline may bring forward.
    let written: Promise<unknown> = turn;
    underTimeout(stream, item.timeoutMs, (call) => {
      const write = turn.then(() => {
        call.throwIfDone();
        return this.upsert(request, call);
      });
      written = write.catch(() => undefined);
      return write;
    }).then(
      (response) => item.settle(response),
      (error: unknown) => item.settle(toStatusError(error)),
    );

    const tail: Promise<void> = written.then(() => {
      for (const id of ids) if (this.tails.get(id) === tail) this.tails.delete(id);
    });
    for (const id of ids) this.tails.set(id, tail);
  }
}
