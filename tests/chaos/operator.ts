import type { GrpcClient } from '../testing';
import type { Landmarks } from './landmarks';
import { COLLECTION, type Traffic } from './traffic';

export const SHARDS = 4;

/** Keeps the cluster changing shape, and backs it up, whatever the faults. */
export class Operator {
  /** The backups that were completed, and how many landmarks had been acknowledged when each was asked for. */
  readonly backups: { name: string; least: number }[] = [];
  private pending: Operator['backups'][number] | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly landmarks: Landmarks,
  ) {}

  /** Splits a shard off, and retires it again once it has its share. */
  async reshape(): Promise<void> {
    const status = await this.traffic.call('GetCluster', {}, 1000);
    if (status === undefined || status.jobs.some(({ kind }: any) => kind === 'reshape')) return;
    const shards = status.rebalancing.shards === SHARDS ? SHARDS + 1 : SHARDS;
    await this.traffic.call('ReshapeCluster', { shards });
  }

  /** A backup whose call is not answered goes on, so the same is asked for until one is. */
  async backUp(): Promise<void> {
    this.pending ??= { name: `backup-${this.backups.length}`, least: this.landmarks.acknowledged.length };
    const { name } = this.pending;
    if ((await this.traffic.call('CreateBackup', { name, request_id: name }, 5000)) === undefined) return;
    this.backups.push(this.pending);
    this.pending = undefined;
  }

  /** Restores the last backup and one from the middle of the run. */
  async expectCuts(client: GrpcClient): Promise<void> {
    const { backups } = this;
    for (const { name, least } of new Set([backups[backups.length >> 1]!, backups.at(-1)!])) {
      await client.call('RestoreBackup', { name, collections: [COLLECTION], new_name: name });
      await this.landmarks.expectCut(client, name, least);
    }
  }
}
