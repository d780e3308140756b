import { createHash } from 'node:crypto';
import { LIMITS, REQUEST_LIFETIME_MS, reusedRequestId, Status } from '@nearcast/platform';
import {
  CatalogResult,
  type CollectionRecord,
  type CollectionSettings,
  CoordinatorCommand,
  type CreateCollectionRequest,
  type Refusal,
  type UpdateCollectionRequest,
} from '@nearcast/proto/internal';
import { decodeKey, encodeKey } from '@nearcast/store';
import { type Editor, findCollection } from './cluster-state';
import { changedSettings, flawOfDrops, flawOfNewEmbedder, flawOfSettings } from './settings-rules';

export const TOO_MANY_COLLECTIONS: Refusal = {
  code: Status.RESOURCE_EXHAUSTED,
  message: `the cluster would pass its limit of ${LIMITS.collections} collections`,
};
/** Each change removes more old results than it adds, so they cannot pile up. */
const EXPIRIES_A_CHANGE = 16;

export type CatalogChange = Extract<CoordinatorCommand['kind'], { case: `${string}Collection` }>;
export type Verdict = Pick<CatalogResult, 'collection' | 'refusal' | 'keyId'>;

export function noSuchCollection(name: string): Refusal {
  return { code: Status.NOT_FOUND, message: `collection ${JSON.stringify(name)} does not exist` };
}

function invalid(message: string): Verdict {
  return { refusal: { code: Status.INVALID_ARGUMENT, message } };
}

export function changeCatalog(editor: Editor, change: CatalogChange, timeMs: number): Promise<Verdict> {
  const { name, requestId } = change.value;
  const fingerprint = createHash('sha256')
    .update(CoordinatorCommand.encode({ timeMs: 0, kind: change }))
    .digest();
  return applyOnce(editor, { name, requestId, fingerprint }, timeMs, () => perform(editor, change));
}

/** Applies a change once, however often its request id is logged. Each `name` has request ids of its own. */
export async function applyOnce(
  editor: Editor,
  { name, requestId, fingerprint }: { name: string; requestId: string; fingerprint: Uint8Array },
  timeMs: number,
  apply: () => Verdict,
): Promise<Verdict> {
  const { transaction, rows } = editor;
  const key = rows.key('request', name, requestId);
  await forgetOldResults(editor, timeMs);

  const kept = await transaction.get(key);
  if (kept !== undefined) {
    const earlier = CatalogResult.decode(kept);
    if (Buffer.compare(fingerprint, earlier.fingerprint) === 0) return earlier;
    return { refusal: reusedRequestId(requestId) };
  }
  const verdict = apply();
  transaction.put(key, CatalogResult.encode({ fingerprint, ...verdict }));
  transaction.put(rows.key('expiry', timeMs, editor.revision), encodeKey(name, requestId));
  return verdict;
}

async function forgetOldResults({ transaction, rows }: Editor, timeMs: number): Promise<void> {
  const old = { gte: rows.key('expiry'), lt: rows.key('expiry', Math.max(0, timeMs - REQUEST_LIFETIME_MS)) };
  for (const { key, value } of await transaction.scan(old, { rows: EXPIRIES_A_CHANGE })) {
    transaction.delete(key);
    transaction.delete(rows.key('request', ...decodeKey(value)));
  }
}

function perform(editor: Editor, change: CatalogChange): Verdict {
  switch (change.case) {
    case 'createCollection':
      return create(editor, change.value);
    case 'updateCollection':
      return update(editor, change.value);
    case 'deleteCollection':
      return drop(editor, change.value.name);
  }
}

function create(editor: Editor, { name, settings }: CreateCollectionRequest): Verdict {
  const flaw = flawOfSettings(settings);
  if (flaw !== undefined) return invalid(flaw);
  if (findCollection(editor.state, name) !== undefined) {
    return {
      refusal: { code: Status.ALREADY_EXISTS, message: `collection ${JSON.stringify(name)} already exists` },
    };
  }
  if (editor.state.collections.size >= LIMITS.collections) return { refusal: TOO_MANY_COLLECTIONS };
  return { collection: editor.putCollection(newCollection(editor, name, settings)).spec };
}

/** Its id is the entry's revision, so one entry can make only one. */
export function newCollection(
  { revision }: Editor,
  name: string,
  settings: CollectionSettings,
): CollectionRecord {
  const spec = {
    id: revision,
    name,
    revision,
    settings,
    activeEpoch: 0,
    readEpochs: [0],
    writeEpochs: [0],
    moving: false,
  };
  return { spec, trainedPoints: 0, trainedChanges: 0 };
}

function update(editor: Editor, request: UpdateCollectionRequest): Verdict {
  const record = findCollection(editor.state, request.name);
  if (record === undefined) return { refusal: noSuchCollection(request.name) };
  const before = record.spec.settings;
  const settings = changedSettings(before, request);
  const flaw = flawOfDrops(before, request) ?? flawOfNewEmbedder(before, request) ?? flawOfSettings(settings);
  if (flaw !== undefined) return invalid(flaw);
  return { collection: editor.putCollection({ ...record, spec: { ...record.spec, settings } }).spec };
}

function drop(editor: Editor, name: string): Verdict {
  const record = findCollection(editor.state, name);
  if (record === undefined) return { refusal: noSuchCollection(name) };
  editor.changeCollections([], [record]);
  return {};
}
