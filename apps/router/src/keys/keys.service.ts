import { type Call, CoordinatorLink, Status, StatusError } from '@nearcast/platform';
import type { CreateKeyRequest, RevokeKeyRequest } from '@nearcast/proto';
import { KeyLedgerService, type KeyRecord, type KeyRequest } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { grantOf } from '../access/api-keys';
import { type Caller, denied, encloses, expiryOf, type Grant } from '../access/caller';
import { authenticates } from '../access/options';
import { Directory } from '../directory/directory';
import type { RouterOptions } from '../options';
import { fingerprintOf } from '../points/fingerprint';
import { OPTIONS } from '../tokens';
import { requestIdOf } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { hashOf, isKeyId, newKey } from './key-text';
import { parseKeyTerms } from './parse-keys';

/** An admin makes, sees and revokes only the keys that lie within its own limits. A secret never leaves the router. */
@Injectable()
export class KeysService {
  constructor(
    @Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink,
    @Inject(Directory) private readonly directory: Directory,
    @Inject(OPTIONS) private readonly options: RouterOptions,
  ) {}

  async create(request: CreateKeyRequest, call: Call, caller: Caller): Promise<[KeyRecord, secret: string]> {
    // Anyone could otherwise leave a key behind for the day when authentication is turned on.
    if (!authenticates(this.options)) {
      const problem = 'authentication is off, so a key would protect nothing; set NEARCAST_ADMIN_KEY first';
      throw new StatusError(Status.FAILED_PRECONDITION, problem);
    }
    const createdAtMs = Date.now();
    const terms = parseKeyTerms(request, createdAtMs);
    const { id, secret } = newKey();
    const key = { ...terms, id, hash: hashOf(secret), createdAtMs, createdBy: caller.name, revision: 0 };
    checkWithin(grantOf(key), caller);
    const identity = identityOf(request, caller, ['create', { ...terms, expiresAtMs: request.ttlSeconds }]);
    const made = await this.coordinator.ask(KeyLedgerService, call, (api) =>
      api.addKey({ identity, key }, call),
    );
    if (made.id !== id) {
      const problem = `this request_id has made key ${made.id}, whose secret is not kept; revoke it and make another`;
      throw new StatusError(Status.ALREADY_EXISTS, problem);
    }
    await this.directory.refreshIfPossible(call);
    return [key, secret];
  }

  /** From the oldest to the newest. */
  async list(call: Call, caller: Caller): Promise<KeyRecord[]> {
    await (this.directory.ready ? this.directory.refreshIfPossible(call) : this.directory.refresh(call));
    const isShown = (grant: Grant): boolean => encloses(caller, grant) && expiryOf(grant) === undefined;
    return [...this.directory.catalog.keys.values()]
      .filter((key) => isShown(grantOf(key)))
      .sort((a, b) => a.revision - b.revision);
  }

  async revoke(request: RevokeKeyRequest, call: Call, caller: Caller): Promise<void> {
    if (!isKeyId(request.id))
      throw new Refusal('id must be the 16 hexadecimal digits between the two underscores of a key');
    const identity = identityOf(request, caller, ['revoke', request.id]);
    await this.directory.refresh(call);
    const key = this.directory.catalog.keys.get(request.id);
    // A key beyond the caller's limits takes the very path of one that does not exist.
    const id = key !== undefined && encloses(caller, grantOf(key)) ? key.id : '';
    await this.coordinator.ask(KeyLedgerService, call, (api) => api.removeKey({ identity, id }, call));
    await this.directory.refreshIfPossible(call);
  }
}

/** Only admins get here, so no role is above the caller's. */
function checkWithin(key: Grant, caller: Caller): void {
  const { collections, tenant, expiresAtMs } = caller;
  if (!encloses(caller, key)) {
    const limits = [
      ...(collections === undefined ? [] : [`collections among ${quote([...collections].join(', '))}`]),
      ...(tenant === undefined ? [] : [`tenant ${quote(tenant)}`]),
    ];
    throw denied(`a key cannot reach further than its maker: it needs ${limits.join(' and ')}`);
  }
  if (key.expiresAtMs > expiresAtMs) {
    const seconds = Math.floor((expiresAtMs - Date.now()) / 1000);
    throw denied(`a key cannot outlast its maker: it needs ttl_seconds below ${seconds}`);
  }
}

/** Each caller has request ids of its own, so that none learns which ids another has used. */
function identityOf(request: { requestId: string }, caller: Caller, body: unknown[]): KeyRequest {
  const owner = fingerprintOf([caller.name, caller.tenant, caller.collections && [...caller.collections]]);
  return { owner: owner.toString('hex'), requestId: requestIdOf(request), fingerprint: fingerprintOf(body) };
}
