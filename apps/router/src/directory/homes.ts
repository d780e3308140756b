import { type Api, type Call, ShardLinks } from '@nearcast/platform';
import { ShardService, type WriteRequest, type WriteResponse } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { laneFor } from '../calls/lanes';
import { isStale } from './directory';

/** One home's share of a write. */
export interface WritePart extends Pick<WriteRequest, 'target' | 'operation'> {
  bytes: number;
}

/** The same on every part and every attempt, so a shard that has applied its part only repeats its answer. */
export type WriteIdentity = Pick<WriteRequest, 'requestId' | 'fingerprint' | 'terms'>;

/** Reaches the shards that hold records. */
@Injectable()
export class Homes {
  constructor(@Inject(ShardLinks) private readonly shards: ShardLinks) {}

  /** @param bytes What the request and its reply are expected to take. */
  read<T>(
    shard: number,
    bytes: number,
    call: Call,
    action: (api: Api<typeof ShardService>) => Promise<T>,
  ): Promise<T> {
    return this.shards.call({ service: ShardService, shard, to: 'any', lane: laneFor(bytes) }, call, action);
  }

  /** One answer for each shard, in their order. */
  readEach<T>(
    shards: readonly number[],
    bytes: number,
    call: Call,
    action: (api: Api<typeof ShardService>, shard: number) => Promise<T>,
  ): Promise<T[]> {
    return Promise.all(shards.map((shard) => this.read(shard, bytes, call, (api) => action(api, shard))));
  }

  /** Fails only once every part has settled, so that nothing of a failed write lands after its error. */
  async write(parts: readonly WritePart[], identity: WriteIdentity, call: Call): Promise<WriteResponse[]> {
    call.throwIfDone();
    const outcomes = await Promise.allSettled(
      parts.map(({ target, operation, bytes }) => {
        const request = { target, operation, ...identity };
        const { shard } = target.address;
        const route = { service: ShardService, shard, to: 'leader', lane: laneFor(bytes) } as const;
        return this.shards.call(route, call, (api) => api.write(request, call));
      }),
    );
    const responses: WriteResponse[] = [];
    const errors: unknown[] = [];
    for (const outcome of outcomes) {
      if (outcome.status === 'fulfilled') responses.push(outcome.value);
      else errors.push(outcome.reason);
    }
    if (errors.length > 0) throw errors.find((error) => !isStale(error)) ?? errors[0];
    return responses;
  }

  /** Resolves with the number of points that were deleted. */
  async delete(parts: readonly WritePart[], identity: WriteIdentity, call: Call): Promise<number> {
    const responses = await this.write(parts, identity, call);
    return responses.reduce((sum, { deleted }) => sum + deleted, 0);
  }
}
