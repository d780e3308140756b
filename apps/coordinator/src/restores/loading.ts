import { countWithoutTrail } from '@nearcast/platform';
import type { BackupTenant, CollectionSpec, RestoreCursor, TenantPiece } from '@nearcast/proto/internal';
import { allEnded } from '../leader/all-ended';
import type { Term } from '../leader/term';
import { bareTarget, homeOf, homesOf, sendOrder } from './orders';
import type { Restore } from './restore-rules';
import { type ChosenPage, chosenTenant, type Selection } from './selection';

/** Each is about 1 MiB. With the archive's buffers, this is all that a restore holds in memory. */
const PAGES_IN_FLIGHT = 8;
/** A new leader sends again at most this many, and those that were in flight. */
const PAGES_A_CURSOR = 16;

interface LoadedPage extends Pick<ChosenPage, 'nth' | 'next'> {
  points: number;
  expired: number;
}

/** One attempt to send a backup's points to their homes, from the logged cursor on. Sending one twice does no harm. */
export class Loading {
  /** Everything before it is committed by its shards. */
  readonly cursor: RestoreCursor;
  private readonly kind: 'fill' | 'stage';
  private passedPages = 0;

  /** @param specs Where each of the selection's collections goes. */
  constructor(
    private readonly term: Term,
    private readonly restore: Restore,
    private readonly selection: Selection,
    private readonly specs: readonly CollectionSpec[],
  ) {
    const { cursor, plan } = restore.job;
    this.cursor = { ...cursor, points: [...cursor.points] };
    this.kind = plan.host === 0 ? 'fill' : 'stage';
  }

  async run(): Promise<void> {
    const { term, restore, selection } = this;
    await this.prepareShards();
    const inFlight: Promise<LoadedPage>[] = [];
    try {
      for await (const page of selection.pages(
        { ...this.cursor },
        restore.job.plan.lastPart,
        term.lifetime,
      )) {
        const sent = this.send(page);
        // Its failure is met when its turn comes.
        sent.catch(() => undefined);
        inFlight.push(sent);
        if (inFlight.length === PAGES_IN_FLIGHT) await this.pass(await inFlight.shift()!);
      }
      while (inFlight.length > 0) await this.pass(await inFlight.shift()!);
    } finally {
      await Promise.allSettled(inFlight);
    }
    await this.logCursor();
  }

  /** Versions are reserved even where no point goes, for the sake of those that were deleted before the backup. */
  private async prepareShards(): Promise<void> {
    const { term, restore, selection, specs, kind } = this;
    if (specs.length === 0) return;
    const homes = homesOf(term, specs[0]!, kind === 'stage' ? chosenTenant(restore.job.request)! : '');
    const value = selection.backup.contents.lastVersion;
    await allEnded(
      homes.map(async (shard) => {
        await sendOrder(term, restore.id, bareTarget(term, shard), () => ({
          case: 'reserveVersions',
          value,
        }));
        if (kind === 'fill') return;
        await sendOrder(term, restore.id, term.target(specs[0]!, shard), () => ({
          case: kind,
          value: { pieces: [] },
        }));
      }),
    );
  }

  private async send({ nth, tenants, next }: ChosenPage): Promise<LoadedPage> {
    const { term, restore, kind } = this;
    const spec = this.specs[nth]!;
    const loaded = { nth, next, points: 0, expired: 0 };
    const sends = [...this.byHome(spec, tenants)].map(async ([shard, share]) => {
      let pieces: TenantPiece[] = [];
      await sendOrder(term, restore.id, term.target(spec, shard), () => {
        const nowMs = Date.now();
        pieces = share.map((tenant) => toPiece(tenant, nowMs));
        return { case: kind, value: { pieces } };
      });
      loaded.points += pointsIn(pieces);
      loaded.expired += pointsIn(share) - pointsIn(pieces);
    });
    await allEnded(sends);
    return loaded;
  }

  private byHome(spec: CollectionSpec, tenants: readonly BackupTenant[]): Map<number, BackupTenant[]> {
    const shares = new Map<number, BackupTenant[]>();
    const spread = new Map<number, BackupTenant>();
    const spreadAt = (id: string): BackupTenant => {
      const shard = homeOf(this.term, spec, id);
      if (!spread.has(shard)) spread.set(shard, { name: '', points: [], edges: [], more: false });
      return spread.get(shard)!;
    };
    for (const tenant of tenants) {
      if (tenant.name !== '') {
        append(shares, homeOf(this.term, spec, tenant.name), tenant);
        continue;
      }
      for (const point of tenant.points) spreadAt(point.id).points.push(point);
      for (const edge of tenant.edges) spreadAt(edge.from).edges.push(edge);
    }
    for (const [shard, piece] of spread) append(shares, shard, piece);
    return shares;
  }

  private async pass({ nth, next, points, expired }: LoadedPage): Promise<void> {
    const { cursor } = this;
    Object.assign(cursor, next);
    cursor.points[nth]! += points;
    cursor.expired += expired;
    if (++this.passedPages % PAGES_A_CURSOR === 0) await this.logCursor();
  }

  private async logCursor(): Promise<void> {
    const change = { case: 'loaded', value: this.cursor } as const;
    await this.term.propose({ case: 'restore', value: { id: this.restore.id, step: 'loading', change } });
  }
}

/** Backups have wall-clock times, and each shard a time of its own. */
function toPiece({ name, quota, points, edges }: BackupTenant, nowMs: number): TenantPiece {
  const living = points.filter(({ expiresAtMs }) => expiresAtMs === 0 || expiresAtMs > nowMs);
  return {
    tenant: name,
    quota,
    edges,
    points: living.map(({ expiresAtMs, ...point }) => ({
      ...point,
      remainingMs: expiresAtMs === 0 ? 0 : expiresAtMs - nowMs,
    })),
  };
}

function pointsIn(pieces: readonly { points: readonly { id: string }[] }[]): number {
  return pieces.reduce((sum, { points }) => sum + countWithoutTrail(points), 0);
}

function append<Item>(lists: Map<number, Item[]>, shard: number, item: Item): void {
  const list = lists.get(shard);
  if (list === undefined) lists.set(shard, [item]);
  else list.push(item);
}
