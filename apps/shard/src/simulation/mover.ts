import { place } from '../replica/placement-pass';
import { configure } from '../replica/writes';
import { HOME_EPOCH } from '../rules/placements';
import type { Cluster } from './cluster';
import { type Epochs, COLLECTION, specAt, targetOf } from './collection';

const UNDONE_EVERY = 3;

/** Plays the coordinator: creates the collection, and moves it from one cell map to the next. Slots move in between. */
export class Mover {
  moves = 0;
  /** The epochs by which a copy may exist. */
  liveEpochs = [HOME_EPOCH];
  private revision = 0;
  private copyings = 0;

  constructor(private readonly cluster: Cluster) {}

  /** The one that searches go by, while no move is under way. */
  get epoch(): number {
    return this.liveEpochs[0]!;
  }

  /** A move that has begun is finished or undone. */
  async run(isActive: () => boolean, moveSlots: () => Promise<void>): Promise<void> {
    const { random, timeline, electionMs } = this.cluster.world;
    await this.publish({ activeEpoch: HOME_EPOCH, readEpochs: [HOME_EPOCH], writeEpochs: [HOME_EPOCH] });
    do {
      await timeline.sleep(random.between(0, electionMs));
      await (random.chance(0.6) ? moveSlots() : this.move(this.epoch, this.revision + 1));
    } while (isActive());
  }

  /** The table of steps in docs/architecture.md. */
  private async move(from: number, to: number): Promise<void> {
    const both = [from, to];
    this.liveEpochs = both;
    await this.publish({ activeEpoch: from, readEpochs: [from], writeEpochs: both });
    await this.placeAll();
    if (++this.copyings % UNDONE_EVERY === 2) return this.undo(from);
    await this.publish({ activeEpoch: from, readEpochs: both, writeEpochs: both });
    await this.publish({ activeEpoch: to, readEpochs: both, writeEpochs: both });
    await this.publish({ activeEpoch: to, readEpochs: [to], writeEpochs: both });
    await this.publish({ activeEpoch: to, readEpochs: [to], writeEpochs: [to] });
    await this.placeAll();
    this.liveEpochs = [to];
    this.moves++;
  }

  private async undo(from: number): Promise<void> {
    await this.publish({ activeEpoch: from, readEpochs: [from], writeEpochs: [from] });
    await this.placeAll();
    this.liveEpochs = [from];
  }

  private async publish(epochs: Epochs): Promise<void> {
    const { cluster } = this;
    const revision = ++this.revision;
    cluster.world.note(`the catalogue becomes ${JSON.stringify(epochs)}`);
    const update = {
      baseRevision: 0,
      revision,
      changed: [specAt(revision, epochs)],
      liveIds: [COLLECTION],
    };
    await Promise.all(
      cluster.shards.map((shard) =>
        cluster.insist(shard, (replica, call) =>
          configure(
            replica,
            { address: targetOf(shard).address, update, maps: [], firstSlots: cluster.firstSlots[shard] },
            call,
          ),
        ),
      ),
    );
  }

  private async placeAll(): Promise<void> {
    const { cluster } = this;
    const pageBytes = this.moves % 2 === 0 ? 1 << 20 : 200;
    await Promise.all(
      cluster.shards.map(async (shard) => {
        let next = '';
        do {
          const request = { target: targetOf(shard, this.revision), after: next, pageBytes };
          ({ next } = await cluster.insist(shard, (replica, call) =>
            place(replica, cluster.cells, request, call),
          ));
        } while (next !== '');
      }),
    );
  }
}
