/** The meaning of a restore's log entries. Restores run one at a time, so every hidden collection is the running one's. */
import { createHash } from 'node:crypto';
import { LIMITS, REQUEST_LIFETIME_MS, Status } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  type CollectionRecord,
  type HiddenCollection,
  type Refusal,
  type RestoreChange,
  RestoreCursor,
  type RestoreJob,
  type RestoreOutcome,
  RestorePlan,
  RestoreRecord,
  RestoreRequest,
} from '@nearcast/proto/internal';
import { newCollection, TOO_MANY_COLLECTIONS, type Verdict } from '../state/catalog-rules';
import type { ClusterState, Editor } from '../state/cluster-state';

export const MAX_UNFINISHED = 64;
/** With those whose outcomes are kept for retries. */
const MAX_RECORDS = 4096;

export interface Restore {
  id: number;
  job: RestoreJob;
}

/** The first is running, and the others wait for it. */
export function unfinishedRestores({ restores }: ClusterState): Restore[] {
  const unfinished: Restore[] = [];
  for (const { id, state } of restores.values())
    if (state?.case === 'job') unfinished.push({ id, job: state.value });
  return unfinished;
}

/** No slot move may start: a restore sends each point to its home once, and a staged one would not follow its slot. */
export function holdsSlots(state: ClusterState): boolean {
  return (unfinishedRestores(state)[0]?.job.step ?? 'verifying') !== 'verifying';
}

export function isBeingRestored(state: ClusterState, backup: string): boolean {
  return unfinishedRestores(state).some(({ job }) => job.request.backup === backup);
}

export function findRestore(
  state: ClusterState,
  requestId: string,
  timeMs: number,
): RestoreRecord | undefined {
  return [...state.restores.values()].find(
    (record) => record.requestId === requestId && !isOld(record, timeMs),
  );
}

export function fingerprintOf(request: RestoreRequest): Buffer {
  return createHash('sha256').update(RestoreRequest.encode(request)).digest();
}

export function hiddenCollections(state: ClusterState): CollectionRecord[] {
  return [...state.collections.values()].filter(({ spec }) => spec.hidden);
}

/** What keeps restored collections from taking these names. */
export function refusalToName(
  state: ClusterState,
  names: readonly string[],
  { overwrite, tenant }: RestoreRequest,
): Refusal | undefined {
  const taken = namesakes(state, names);
  // Leave to overwrite one tenant is no leave to replace a collection that has been created meanwhile.
  if (taken.length > 0 && (!overwrite || tenant !== '')) {
    const more = taken.length > 1 ? `, like ${taken.length - 1} more of the backup` : '';
    const advice =
      tenant === '' ? 'set overwrite to replace it, or restore it under a new name' : 'restore again';
    const message = `collection ${JSON.stringify(taken[0]!.spec.name)} already exists${more}; ${advice}`;
    return { code: Status.ALREADY_EXISTS, message };
  }
  const visible = state.collections.size - hiddenCollections(state).length;
  return visible - taken.length + names.length > LIMITS.collections ? TOO_MANY_COLLECTIONS : undefined;
}

export function changeRestore(editor: Editor, { id, step, change }: RestoreChange, timeMs: number): Verdict {
  if (change?.case === 'start') return { refusal: start(editor, change.value, timeMs) };
  const [running] = unfinishedRestores(editor.state);
  if (running?.id !== id || running.job.step !== step) return {};
  const next = changed(editor, running.job, change);
  if (next === running.job) return {};
  const record = editor.state.restores.get(id)!;
  if ('step' in next) put(editor, { ...record, state: { case: 'job', value: next } });
  else put(editor, { ...record, state: { case: 'outcome', value: next }, endedAtMs: timeMs });
  return {};
}

function start(editor: Editor, request: RestoreRequest, timeMs: number): Refusal | undefined {
  const { requestId } = request;
  if (findRestore(editor.state, requestId, timeMs) !== undefined) return undefined;
  const kept = new Map(editor.state.restores);
  for (const record of kept.values()) {
    if (!isOld(record, timeMs)) continue;
    kept.delete(record.id);
    editor.transaction.delete(editor.rows.key('restore', record.id));
  }
  editor.state = { ...editor.state, restores: kept };
  const code = Status.RESOURCE_EXHAUSTED;
  if (unfinishedRestores(editor.state).length >= MAX_UNFINISHED) {
    return { code, message: `${MAX_UNFINISHED} restores are running or waiting, which is the limit` };
  }
  if (kept.size >= MAX_RECORDS) {
    return {
      code,
      message: `there have been ${MAX_RECORDS} restores within ten minutes, which is the limit`,
    };
  }
  const job: RestoreJob = {
    request,
    step: 'verifying',
    plan: RestorePlan.decode(NO_BYTES),
    cursor: RestoreCursor.decode(NO_BYTES),
  };
  const state = { case: 'job', value: job } as const;
  put(editor, { id: editor.revision, requestId, fingerprint: fingerprintOf(request), state, endedAtMs: 0 });
  return undefined;
}

function changed(
  editor: Editor,
  job: RestoreJob,
  change: Exclude<RestoreChange['change'], { case: 'start' }>,
): RestoreJob | RestoreOutcome {
  switch (change?.case) {
    case 'verified': {
      const plan = change.value;
      const cursor = { ...job.cursor, part: plan.firstPart, points: plan.names.map(() => 0) };
      return { ...job, step: 'loading', plan, cursor };
    }
    case 'hide':
      hide(editor, change.value);
      return job;
    case 'loaded':
      return { ...job, cursor: change.value };
    case 'advance':
      return advance(editor, job);
    case 'fail':
      return fail(editor, job, change.value);
    case undefined:
      throw new Error(
        `log entry ${editor.revision} changes a restore in a way that this version does not know`,
      );
  }
}

function hide(editor: Editor, { name, settings }: HiddenCollection): void {
  if (hiddenCollections(editor.state).some(({ spec }) => spec.name === name)) return;
  const record = newCollection(editor, name, settings);
  editor.putCollection({ ...record, spec: { ...record.spec, hidden: true } });
}

function advance(editor: Editor, job: RestoreJob): RestoreJob | RestoreOutcome {
  const { plan, cursor } = job;
  switch (job.step) {
    case 'verifying':
      return job;
    case 'loading':
      return { ...job, step: plan.host === 0 ? 'indexing' : 'switching' };
    case 'indexing': {
      const refusal = refusalToName(editor.state, plan.names, job.request);
      if (refusal !== undefined) return fail(editor, job, refusal);
      const revealed = hiddenCollections(editor.state).map((record) => ({
        ...record,
        spec: { ...record.spec, hidden: undefined },
      }));
      editor.changeCollections(revealed, namesakes(editor.state, plan.names));
      return { ...job, step: 'switching' };
    }
    case 'switching':
      return { collections: plan.names.map((name, nth) => ({ name, points: cursor.points[nth]! })) };
    case 'abandoning':
      return { failure: job.failure, collections: [] };
  }
}

/** Collections that have their names cannot be rolled back: those that they replaced are gone. */
function fail(editor: Editor, job: RestoreJob, failure: Refusal): RestoreJob | RestoreOutcome {
  if (job.step === 'abandoning') return job;
  if (job.plan.host !== 0) return { ...job, step: 'abandoning', failure };
  if (job.step === 'switching') return job;
  const hidden = hiddenCollections(editor.state);
  if (hidden.length > 0) editor.changeCollections([], hidden);
  return { failure, collections: [] };
}

function namesakes(state: ClusterState, names: readonly string[]): CollectionRecord[] {
  const wanted = new Set(names);
  return [...state.collections.values()].filter(({ spec }) => !spec.hidden && wanted.has(spec.name));
}

function isOld({ state, endedAtMs }: RestoreRecord, timeMs: number): boolean {
  return state?.case === 'outcome' && endedAtMs + REQUEST_LIFETIME_MS < timeMs;
}

function put(editor: Editor, record: RestoreRecord): void {
  editor.transaction.put(editor.rows.key('restore', record.id), RestoreRecord.encode(record));
  editor.state = { ...editor.state, restores: new Map(editor.state.restores).set(record.id, record) };
}
