import { timingSafeEqual } from 'node:crypto';
import { Call, Status, StatusError } from '@nearcast/platform';
import type { KeyRecord } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Directory } from '../directory/directory';
import { type Caller, expiryOf, type Grant, unauthenticated } from './caller';

/** No key is accepted on the word of an older copy, so this is the longest that a revocation takes. */
export const REVOCATION_MS = 10_000;
/** Beyond so many, calls with unknown keys are answered from the copy as it is. */
const MAX_WAITING = 256;

export function grantOf({ role, collections, tenant, expiresAtMs }: KeyRecord): Grant {
  return {
    role,
    collections: collections.length === 0 ? undefined : new Set(collections),
    tenant: tenant === '' ? undefined : tenant,
    expiresAtMs: expiresAtMs === 0 ? Infinity : expiresAtMs,
  };
}

/** Checks API keys against the router's copy of the catalogue. */
@Injectable()
export class ApiKeys {
  private waiting = 0;

  constructor(@Inject(Directory) private readonly directory: Directory) {}

  async ownerOf(id: string, hash: Buffer): Promise<Caller | undefined> {
    // Another router may have made the key a moment ago.
    if (!this.directory.catalog.keys.has(id) || this.doubt() !== undefined) await this.refresh();
    const doubt = this.doubt();
    if (doubt !== undefined) throw doubt;
    const record = this.directory.catalog.keys.get(id);
    if (record === undefined || !timingSafeEqual(record.hash, hash)) return undefined;
    const grant = grantOf(record);
    const lapse = (): StatusError | undefined =>
      this.directory.catalog.keys.has(id)
        ? (expiryOf(grant) ?? this.doubt())
        : unauthenticated('the key has been revoked');
    return { ...grant, name: `key:${id}`, lapse };
  }

  private doubt(): StatusError | undefined {
    if (this.directory.ageMs < REVOCATION_MS) return undefined;
    const problem =
      'this router reaches neither a coordinator nor a shard, so it cannot tell which keys are valid';
    return new StatusError(Status.UNAVAILABLE, problem);
  }

  private async refresh(): Promise<void> {
    if (this.waiting >= MAX_WAITING) return;
    this.waiting++;
    await this.directory.refreshIfPossible(new Call());
    this.waiting--;
  }
}
