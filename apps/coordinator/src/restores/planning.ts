import {
  type Call,
  countWithoutTrail,
  isTrailId,
  LIMITS,
  refusalError,
  Status,
  StatusError,
} from '@nearcast/platform';
import type { BackupCollection, BackupTenant, RestorePlan } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { findCollection } from '../state/cluster-state';
import { flawOfSettings } from '../state/settings-rules';
import { refusalToName } from './restore-rules';
import { chosenTenant, type Selection } from './selection';
import { holdsTenant, tenantExists } from './staged-tenant';

export interface Progress {
  done: number;
  total: number;
}

/** Throws whatever would stop the restore. What takes no reading of the backup comes first. */
export async function planRestore(
  term: Term,
  selection: Selection,
  progress: Progress,
): Promise<RestorePlan> {
  const { request, names, backup } = selection;
  const host = request.tenant === '' ? undefined : findCollection(term.state, names[0]!)?.spec;
  if (host === undefined) {
    const refusal = refusalToName(term.state, names, request);
    if (refusal !== undefined) throw refusalError(refusal);
  } else {
    selection.expectToFit(host);
    if (!request.overwrite && (await holdsTenant(term, host, request))) throw tenantExists(host, request);
  }
  const extent = await verifyPages(selection, progress, term.lifetime);
  return { backupId: backup.reader.id, names, host: host?.id ?? 0, ...extent };
}

/** Reads all that will be loaded. Checksums are not enough: a point that no index takes would stop a replica. */
async function verifyPages(
  selection: Selection,
  progress: Progress,
  call: Call,
): Promise<Pick<RestorePlan, 'firstPart' | 'lastPart' | 'points'>> {
  const { collections, request } = selection;
  const isTenant = chosenTenant(request) !== undefined;
  const expectSound = ({ name }: BackupCollection, flaw: string | undefined): void => {
    if (flaw !== undefined) throw selection.damaged(`in collection ${JSON.stringify(name)}, ${flaw}`);
  };
  for (const collection of collections) expectSound(collection, flawOfSettings(collection.settings));
  progress.done = 0;
  progress.total = isTenant ? 0 : collections.reduce((sum, { points }) => sum + points, 0);

  const counts = collections.map(() => 0);
  let parts: { firstPart: number; lastPart: number } | undefined;
  for await (const { nth, tenants, next } of selection.pages({ part: 0, pages: 0 }, Infinity, call)) {
    parts = { firstPart: parts?.firstPart ?? next.part, lastPart: next.part };
    for (const tenant of tenants) {
      expectSound(collections[nth]!, flawOfPiece(tenant, collections[nth]!));
      const points = countWithoutTrail(tenant.points);
      counts[nth]! += points;
      progress.done += points;
    }
  }

  if (isTenant && parts === undefined) {
    const collection = `collection ${JSON.stringify(collections[0]!.name)} of ${selection.source}`;
    throw new StatusError(Status.NOT_FOUND, `${collection} has no tenant ${JSON.stringify(request.tenant)}`);
  }
  for (const [nth, collection] of isTenant ? [] : collections.entries()) {
    if (counts[nth] === collection.points) continue;
    expectSound(collection, `there are ${counts[nth]!} points, but the manifest counts ${collection.points}`);
  }
  return { firstPart: 0, lastPart: 0, ...parts, points: progress.done };
}

function flawOfPiece(
  { name, points, edges }: BackupTenant,
  { settings }: BackupCollection,
): string | undefined {
  if (name !== '' && !settings.multiTenant) return 'which has no tenants, there is one';
  if (edges.some(({ from, label, to, fromBirth, toBirth }) => !(from && label && to && fromBirth && toBirth)))
    return 'an edge has no valid label or ends';
  for (const { id, version, vector } of points) {
    if (id === '' || (Buffer.byteLength(id) > LIMITS.idBytes && !isTrailId(id)) || version === 0) {
      return 'a point has no valid id or version';
    }
    let sum = 0;
    for (let at = 0; at < vector.length; at++) sum += vector[at]!;
    if (vector.length !== settings.dimension || !Number.isFinite(sum)) {
      return `a point's vector is not ${settings.dimension} finite values`;
    }
  }
  return undefined;
}
