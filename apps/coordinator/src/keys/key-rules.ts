import { Status } from '@nearcast/platform';
import { type CoordinatorCommand, KeyRecord } from '@nearcast/proto/internal';
import { applyOnce, type Verdict } from '../state/catalog-rules';
import type { Editor } from '../state/cluster-state';

const MAX_KEYS = 10_000;
/** So that one tenant's admin cannot use up the cluster's. */
export const MAX_KEYS_OF_A_TENANT = 100;

export type KeyChange = Extract<CoordinatorCommand['kind'], { case: 'addKey' | 'removeKey' }>;

export function changeKeys(editor: Editor, change: KeyChange, timeMs: number): Promise<Verdict> {
  const { owner, requestId, fingerprint } = change.value.identity;
  // No collection's name has a space.
  return applyOnce(editor, { name: `keys of ${owner}`, requestId, fingerprint }, timeMs, () =>
    change.case === 'addKey' ? add(editor, change.value.key, timeMs) : remove(editor, change.value.id),
  );
}

/** Keys that have expired make room for it. */
function add(editor: Editor, key: KeyRecord, timeMs: number): Verdict {
  const hasExpired = ({ expiresAtMs }: KeyRecord): boolean => expiresAtMs !== 0 && expiresAtMs <= timeMs;
  const all = [...editor.state.keys.values()];
  const live = all.filter((other) => !hasExpired(other));
  if (key.tenant !== '' && live.filter(({ tenant }) => tenant === key.tenant).length >= MAX_KEYS_OF_A_TENANT)
    return atLimit('a tenant', MAX_KEYS_OF_A_TENANT);
  if (live.length >= MAX_KEYS) return atLimit('a cluster', MAX_KEYS);
  write(editor, [{ ...key, revision: editor.revision }], all.filter(hasExpired));
  return { keyId: key.id };
}

function atLimit(holder: string, limit: number): Verdict {
  const message = `${holder} may have ${limit} keys; revoke some, or hand out JWTs`;
  return { refusal: { code: Status.RESOURCE_EXHAUSTED, message } };
}

function remove(editor: Editor, id: string): Verdict {
  const key = [...editor.state.keys.values()].find((one) => one.id === id);
  if (key === undefined) return { refusal: { code: Status.NOT_FOUND, message: 'no key has that id' } };
  write(editor, [], [key]);
  return {};
}

function write(editor: Editor, added: readonly KeyRecord[], removed: readonly KeyRecord[]): void {
  const { transaction, rows } = editor;
  const keys = new Map(editor.state.keys);
  for (const key of added) {
    transaction.put(rows.key('key', key.revision), KeyRecord.encode(key));
    keys.set(key.revision, key);
  }
  for (const { revision } of removed) {
    transaction.delete(rows.key('key', revision));
    keys.delete(revision);
  }
  editor.state = { ...editor.state, keys };
  // This raises the catalogue's revision, which routers and shards follow.
  editor.changeCollections([], []);
}
