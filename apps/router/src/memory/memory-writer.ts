import { type Call, Status, StatusError } from '@nearcast/platform';
import {
  decodeValue,
  encodeValue,
  type ForgetRequest,
  type ForgetResponse,
  NO_BYTES,
  NO_FLOATS,
  type PointInput,
  type ReinforceRequest,
  type ReinforceResponse,
  type RememberRequest,
  type RememberResponse,
  type WriteNoteRequest,
  type WriteNoteResponse,
} from '@nearcast/proto';
import type { CollectionSpec, PointVersion } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { Caller } from '../access/caller';
import { Pacer, type Steps } from '../calls/pacer';
import { fingerprintOf } from '../points/fingerprint';
import { PointWriter, type Terms, type Written } from '../points/point-writer';
import { checkId, requestIdOf } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { trailEntry } from './audit-trail';
import { newMark } from './identity';
import { checkRewritable, confidencePatch, encodeMemory, PATHS, type StoredMemory } from './layout';
import { MemoryCollections } from './memory-collections';
import { MemoryReader } from './memory-reader';
import { checkForget, checkOwner, type Owner, parseMemories, parseNote } from './parse-memories';
import { type Placed, placeDrafts } from './place-drafts';
import { isOutdatedRead, Rewrites } from './rewrites';
import { conditionsOf, EVERY_MEMORY, filterOf } from './selection';

const FIRST_CONFIDENCE = 0.5;
const [SUCCESS, FAILURE] = [0.1, -0.05];
/** Each step is rounded to this, so that ten steps of 0.1 are 1. */
const CONFIDENCE_UNITS = 1e9;
const NO_SUCH_VERSION = Number.MAX_SAFE_INTEGER;

/** One client's request, through all its attempts. */
interface Change extends Owner {
  requestId: string;
  fingerprint: Buffer;
}

/** Each change is one write, which also carries its entry of the audit trail. */
@Injectable()
export class MemoryWriter {
  private readonly rewrites = new Rewrites();

  constructor(
    @Inject(MemoryCollections) private readonly collections: MemoryCollections,
    @Inject(MemoryReader) private readonly reader: MemoryReader,
    @Inject(PointWriter) private readonly points: PointWriter,
  ) {}

  async remember(request: RememberRequest, call: Call, caller: Caller): Promise<RememberResponse> {
    const { drafts, fingerprint } = await new Pacer(call).run(parseMemories(request.memories));
    const change = changeOf(request, fingerprint);
    if (drafts.length === 0) return { ids: [], semantic: false };
    const seed = `${change.requestId} ${fingerprint.toString('hex')}`;
    return this.collections.creating(change, drafts, call, caller, ({ spec }) =>
      this.rewrites.retrying(call, async () => {
        const placed = await placeDrafts(this.reader, change, drafts, seed, call);
        const points = await new Pacer(call).run(toPoints(placed, spec));
        // A confidence that is carried over must not undo a Reinforce.
        const inheriting = placed.filter(
          ({ contents }) => contents.kind === 'procedure' && contents.confidence === undefined,
        );
        const terms = termsOf(change, inheriting, trailEntry('remember', caller, points));
        await this.points
          .writePoints('upsert', { ...change, points }, call, terms)
          .catch(reworded('memories'));
        return { ids: placed.map(({ id }) => id), semantic: placed.every((one) => getsVector(one, spec)) };
      }),
    );
  }

  async writeNote(request: WriteNoteRequest, call: Call, caller: Caller): Promise<WriteNoteResponse> {
    const { name, text, readOnly, scope, ttlSeconds, ifVersion } = request;
    const change = changeOf(
      request,
      fingerprintOf(['note', name, text, readOnly, scope, ttlSeconds, ifVersion]),
    );
    const draft = parseNote(request);
    const { id } = draft;
    const { versions } = await this.collections.creating(change, [draft], call, caller, ({ spec }) =>
      this.rewriteOne(change, id, call, async (prior) => {
        if (prior?.readOnly === true && readOnly === undefined)
          return new StatusError(Status.FAILED_PRECONDITION, `note ${quote(name)} is read-only`);
        const placed = [{ ...draft, prior }];
        const points = await new Pacer(call).run(toPoints(placed, spec));
        const terms = termsOf(change, placed, trailEntry('write_note', caller, points));
        return this.points
          .writePoints('upsert', { ...change, points }, call, terms)
          .catch(reworded(`note ${quote(name)}`));
      }),
    );
    return { id, version: versions[0]! };
  }

  async reinforce(request: ReinforceRequest, call: Call, caller: Caller): Promise<ReinforceResponse> {
    const { id, success } = request;
    const change = changeOf(request, fingerprintOf(['reinforce', id, success]));
    checkId(id);
    if (success === undefined) throw new Refusal('success is required: true or false');
    const missing = (): StatusError =>
      new StatusError(Status.NOT_FOUND, `there is no procedure with the id ${quote(id)}`);
    const written = await this.collections.ifExists(change, call, () =>
      this.rewriteOne(change, id, call, async (prior) => {
        if (prior === undefined) return missing();
        checkRewritable(prior);
        if (prior.kind !== 'procedure')
          return new StatusError(
            Status.FAILED_PRECONDITION,
            `memory ${quote(id)} is of the kind ${prior.kind}, but only a procedure has a confidence`,
          );
        const confidence = reinforced(prior.confidence ?? FIRST_CONFIDENCE, success);
        const points = [{ id, vector: NO_FLOATS, payload: confidencePatch(confidence) }];
        const terms = termsOf(change, [{ id, prior }], trailEntry('reinforce', caller, [prior]));
        return this.points.writePoints('update', { ...change, points }, call, {
          ...terms,
          receipt: encodeValue(confidence),
        });
      }),
    );
    if (written === undefined) throw missing();
    return { confidence: decodeValue(written.receipt!) as number };
  }

  async forget(request: ForgetRequest, call: Call, caller: Caller): Promise<ForgetResponse> {
    const { ids, scopes, all, kinds } = request;
    checkForget(request);
    const change = changeOf(request, fingerprintOf(['forget', ids, scopes, all, kinds]));
    const filter = filterOf({ ...(all && EVERY_MEMORY), ...conditionsOf({ scopes, kinds }) });
    const response = await this.collections.ifExists(change, call, async () => {
      if (ids.length > 0)
        return this.rewrites.retrying(call, () => this.forgetIds(change, request, call, caller));
      const terms = termsOf(change, [], trailEntry('forget', caller, []));
      return this.points.delete({ ...change, ids, filter, all: false }, call, terms);
    });
    return { forgotten: response?.deleted ?? 0 };
  }

  private async forgetIds(
    change: Change,
    { ids, kinds }: ForgetRequest,
    call: Call,
    caller: Caller,
  ): Promise<{ deleted: number }> {
    const priors = await this.reader.byIds(change, ids, call);
    const isChosen = (prior: StoredMemory | undefined): boolean =>
      !prior || kinds.length === 0 || kinds.includes(prior.kind);
    // Those that are gone stay listed, so that a retry reaches the shards that have the first result.
    const chosen = ids.map((id) => ({ id, prior: priors.get(id) })).filter(({ prior }) => isChosen(prior));
    if (chosen.length === 0) return { deleted: 0 };
    const entry = trailEntry('forget', caller, [...priors.values()].filter(isChosen));
    const terms = termsOf(change, kinds.length > 0 ? chosen : [], entry);
    return this.points.delete({ ...change, ids: chosen.map(({ id }) => id), all: false }, call, terms);
  }

  /** @param write Returns an error for a memory that it will not change. A repeat still gets its first result then. */
  private rewriteOne(
    change: Change,
    id: string,
    call: Call,
    write: (prior: StoredMemory | undefined) => Promise<Written | StatusError>,
  ): Promise<Written> {
    return this.rewrites.inLine([change.collection, change.tenant, id], call, async () => {
      const outcome = await write((await this.reader.byIds(change, [id], call)).get(id));
      if (!(outcome instanceof StatusError)) return outcome;
      // No point has this version, so only a kept result can answer.
      const terms = {
        fingerprint: change.fingerprint,
        read: [{ id, version: NO_SUCH_VERSION }],
        receipt: NO_BYTES,
      };
      const points = [{ id, vector: NO_FLOATS, payload: NO_BYTES }];
      return this.points.writePoints('update', { ...change, points }, call, terms).catch((error: unknown) => {
        throw isOutdatedRead(error) ? outcome : error;
      });
    });
  }
}

function changeOf(request: Owner & { requestId: string }, fingerprint: Buffer): Change {
  checkOwner(request);
  return {
    collection: request.collection,
    tenant: request.tenant,
    requestId: requestIdOf(request),
    fingerprint,
  };
}

function termsOf(
  { fingerprint }: Change,
  dependsOn: readonly Pick<Placed, 'id' | 'prior'>[],
  entry: Uint8Array,
): Terms {
  const read = dependsOn.map(({ id, prior }): PointVersion => ({ id, version: prior?.version ?? 0 }));
  return { fingerprint, read, receipt: NO_BYTES, trailEntry: entry };
}

function getsVector({ vector, contents }: Placed, { settings }: CollectionSpec): boolean {
  return vector.length > 0 || (settings.embedder?.path === PATHS.text && contents.text.trim() !== '');
}

function* toPoints(
  placed: readonly Placed[],
  spec: CollectionSpec,
): Steps<(PointInput & { mark: string })[]> {
  const standIn = new Float32Array(spec.settings.dimension).fill(1, 0, 1);
  const latest = new Map<string, Pick<StoredMemory, 'mark' | 'confidence'>>();
  const points: (PointInput & { mark: string })[] = [];
  for (const one of placed) {
    const { id, contents, prior, ttlSeconds, ifVersion } = one;
    checkRewritable(prior);
    const before = latest.get(id) ?? prior;
    const mark = before === undefined || before.mark === '' ? newMark() : before.mark;
    const confidence =
      contents.kind === 'procedure'
        ? (contents.confidence ?? before?.confidence ?? FIRST_CONFIDENCE)
        : undefined;
    latest.set(id, { mark, confidence });
    const noVector = standIn.length > 0 && !getsVector(one, spec);
    const payload = encodeMemory({ ...contents, mark, confidence, noVector });
    yield void points.push({
      id,
      mark,
      payload,
      vector: noVector ? standIn : one.vector,
      ttlSeconds,
      ifVersion,
    });
  }
  return points;
}

function reinforced(confidence: number, success: boolean): number {
  const next = Math.round((confidence + (success ? SUCCESS : FAILURE)) * CONFIDENCE_UNITS) / CONFIDENCE_UNITS;
  return Math.min(Math.max(next, 0), 1);
}

/** The errors of points name the field of an upsert, which the caller never saw. */
function reworded(subject: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof StatusError) || !error.message.startsWith('points[')) throw error;
    const message = error.message.replace(subject === 'memories' ? /^points/ : /^[^:]*/, () => subject);
    throw error instanceof Refusal
      ? new Refusal(message, error.bySettings)
      : new StatusError(error.code, message, error);
  };
}
