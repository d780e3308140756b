import type { Call } from '@nearcast/platform';
import { Pacer } from '../calls/pacer';
import { madeId } from './identity';
import type { StoredMemory } from './layout';
import type { MemoryReader } from './memory-reader';
import type { Draft, Owner } from './parse-memories';

/** A draft with its id, and the memory that it will replace. */
export interface Placed extends Draft {
  prior: StoredMemory | undefined;
}

/**
 * Gives each draft the id that it names, or that of the memory which it repeats, or else one made from its key. A memory
 * that was edited keeps an id made from its old text, so a made id that is taken is passed over for the next.
 * @param seed The same for a retry of the request, and for nothing else.
 */
export async function placeDrafts(
  reader: MemoryReader,
  owner: Owner,
  drafts: readonly Draft[],
  seed: string,
  call: Call,
): Promise<Placed[]> {
  const keys = drafts
    .filter(({ id, contents }) => id === '' && contents.key !== '')
    .map(({ contents }) => contents.key);
  const known = await reader.idsBy(owner, 'key', keys, call);
  const named = new Map(drafts.filter(({ id }) => id !== '').map(({ id, contents }) => [id, contents.key]));
  const pacer = new Pacer(call);
  const placed = drafts.map((draft): Placed => ({ ...draft, prior: undefined }));
  let open = [...placed.entries()];
  for (let round = 0; open.length > 0; round++) {
    for (const [position, one] of open) {
      const { kind, key } = one.contents;
      if (drafts[position]!.id !== '') continue;
      if (key === '') one.id = madeId(kind, seed, position);
      else one.id = (round === 0 ? known.get(key) : undefined) ?? madeId(kind, owner.tenant, key, round);
      if (pacer.due()) await pacer.pause();
    }
    const priors = await reader.byIds(
      owner,
      open.map(([, { id }]) => id),
      call,
    );
    for (const [, one] of open) one.prior = priors.get(one.id);
    open = open.filter(([position, { id, contents, prior }]) => {
      const holder = named.get(id) ?? prior?.key ?? contents.key;
      return drafts[position]!.id === '' && contents.key !== '' && holder !== contents.key;
    });
  }
  return placed;
}
