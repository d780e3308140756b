import { type CollectionSpec, ShardControlService } from '@nearcast/proto/internal';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Term } from '../leader/term';
import { newestEpoch } from '../state/move-rules';

/** Takes a collection through the remaining steps of its move. Each is safe to repeat after a crash. */
export async function finishMove(term: Term, catalogSync: CatalogSync, collection: number): Promise<void> {
  for (;;) {
    const record = term.state.collections.get(collection);
    if (record?.step === undefined) return;
    const { spec, step } = record;
    term.logger.info({ collection: spec.name, step }, 'moving cells');
    await catalogSync.reachedByAll(spec.revision, term.lifetime);
    if (step === 'copying' || step === 'retiring')
      await term.onEveryShard((shard) => placeAll(term, spec, shard));
    await term.propose({
      case: 'advanceMove',
      value: { collection, epoch: newestEpoch(record), finished: step },
    });
    if (step === 'retiring') term.logger.info({ collection: spec.name }, 'cells have moved');
  }
}

/** A pass that starts over skips the records that are already placed, so its cursor is not stored. */
async function placeAll(term: Term, spec: CollectionSpec, shard: number): Promise<void> {
  const target = term.target(spec, shard);
  let after = '';
  do {
    const page = await term.ask(
      { service: ShardControlService, shard, to: 'leader', lane: 'query' },
      (api, call) => api.place({ target, after }, call),
    );
    after = page.next;
  } while (after !== '');
}
