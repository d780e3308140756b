import { Call, repeat, type Runtime } from '@nearcast/platform';
import { CatalogCopyService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { RouterOptions } from '../options';
import { OPTIONS, RUNTIME } from '../tokens';
import { Directory } from './directory';

/** Above the age that the copy reaches between two long polls, and well below the time of a revocation. */
const ASK_AT_AGE_MS = 5_000;
const PAUSE_MS = 250;
const TIMEOUT_MS = 1_500;
const NODES_AT_ONCE = 8;

/** While no coordinator answers, takes the topology, the catalogue and the keys from shard nodes. */
@Injectable()
export class ShardCatalogs {
  private readonly lifetime = new Call();
  private following: Promise<void> | undefined;
  private turn = 0;

  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(OPTIONS) private readonly options: RouterOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
  ) {}

  start(): void {
    const { lifetime, runtime } = this;
    const task = {
      name: 'asking shards for the catalogue',
      pauseMs: PAUSE_MS,
      lifetime,
      logger: runtime.logger,
    };
    this.following = repeat(task, async () => {
      if (this.directory.ageMs < ASK_AT_AGE_MS) return;
      await Promise.allSettled(this.nextNodes().map((address) => this.ask(address)));
    });
  }

  async close(): Promise<void> {
    this.lifetime.cancel();
    await this.following;
  }

  private nextNodes(): string[] {
    const known = this.directory.catalog.topology.nodes.map(({ address }) => address);
    const all = [...new Set([...known, ...(this.options.shardNodes ?? [])])];
    return Array.from({ length: Math.min(all.length, NODES_AT_ONCE) }, () => all[this.turn++ % all.length]!);
  }

  private async ask(address: string): Promise<void> {
    const askedAtMs = performance.now();
    const have = this.directory.catalog.watchRequest(0);
    const node = this.runtime.network.connect(CatalogCopyService, address, 'control');
    const { changes, current } = await this.lifetime.within(TIMEOUT_MS, (call) =>
      call.race(node.getCatalogCopy({ have }, call)),
    );
    this.directory.takeCopy(have, changes, current ? askedAtMs : -Infinity);
  }
}
