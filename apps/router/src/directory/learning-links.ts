import { type Api, Call, type Network, ShardLinks, type ShardRoute } from '@nearcast/platform';
import type { ServiceDefinition } from '@nearcast/proto';
import { SlotService } from '@nearcast/proto/internal';
import { type Directory, isStale } from './directory';
import { SharedRun } from './shared-run';

/** The call that was refused is tried again whether or not the shard answers. */
const LESSON_MS = 2000;

/** When a shard refuses a call as out of date, the directory learns what that shard knows. No coordinator is needed. */
export class LearningLinks extends ShardLinks {
  private readonly lessons = new Map<number, SharedRun>();

  constructor(
    network: Network,
    private readonly directory: Directory,
  ) {
    super(network, () => directory.catalog.topology);
  }

  override call<S extends ServiceDefinition, T>(
    route: ShardRoute<S>,
    call: Call,
    action: (api: Api<S>) => Promise<T>,
  ): Promise<T> {
    return super.call(route, call, action).catch(async (error: unknown) => {
      if (isStale(error)) await call.race(this.lessonOf(route.shard).join());
      throw error;
    });
  }

  private lessonOf(shard: number): SharedRun {
    let lesson = this.lessons.get(shard);
    if (lesson === undefined) {
      lesson = new SharedRun(() => this.learnFrom(shard).catch(() => undefined));
      this.lessons.set(shard, lesson);
    }
    return lesson;
  }

  private async learnFrom(shard: number): Promise<void> {
    const { clusterId, revision } = this.directory.catalog.topology;
    const request = { address: { clusterId, shard }, topologyRevision: revision };
    const call = Call.within(LESSON_MS);
    const route = { service: SlotService, shard, to: 'any', lane: 'query', patienceMs: 0 } as const;
    this.directory.learn(clusterId, await super.call(route, call, (api) => api.getSlots(request, call)));
  }
}
