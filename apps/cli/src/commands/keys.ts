import type { Key, ListKeysResponse } from '@nearcast/proto';
import { type ClientFlags, Session } from '../client/session';
import type { Wire } from '../client/wire';
import { UsageError } from '../config/usage-error';
import { formatTable } from '../terminal/format';
import { print } from '../terminal/printable';

export interface CreateFlags extends ClientFlags {
  role: string;
  collection?: string[];
  tenant?: string;
  /** In seconds. */
  ttl?: number;
}

const KEY_OR_ID = /^(?:nck_)?([0-9a-f]{16})(?:_[0-9a-f]{64})?$/;

/** Standard output gets the secret alone, so that a script can take it. */
export async function create(name: string | undefined, flags: CreateFlags): Promise<void> {
  const session = new Session(flags);
  const { role, collection: collections, tenant, ttl } = flags;
  const request = { name, role, collections, tenant, ttl_seconds: ttl };
  const key = await session.server.call<Wire<Key>>('POST', '/keys', request);
  if (!flags.json) await print([`Made key ${key.id}. Its secret is shown only this once.`], process.stderr);
  await session.answer(key, [key.secret!]);
}

export async function list(flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const answer = await session.server.call<Wire<ListKeysResponse>>('GET', '/keys');
  const rows = answer.keys.map((key) => [
    key.id,
    key.name,
    key.role ?? '',
    key.collections.join(',') || '(all)',
    key.tenant || '(all)',
    key.expire_time || 'never',
    key.created_by,
  ]);
  const header = ['ID', 'NAME', 'ROLE', 'COLLECTIONS', 'TENANT', 'EXPIRES', 'MADE BY'];
  await session.answer(answer, rows.length === 0 ? ['There are no keys.'] : formatTable(header, rows));
}

/** Of a whole key only the id is sent, since proxies log paths. */
export async function revoke(given: string, flags: ClientFlags): Promise<void> {
  const id = KEY_OR_ID.exec(given)?.[1];
  if (id === undefined) throw new UsageError('expected a key, or its id as `nearcast keys list` shows it');
  const session = new Session(flags);
  await session.answer(await session.server.call('DELETE', `/keys/${id}`), [`Revoked key ${id}.`]);
}
