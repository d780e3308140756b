import { LIMITS } from '@nearcast/platform';
import { isObject, type JsonValue } from '@nearcast/proto';
import type { JWTPayload } from 'jose';
import { type Grant, unauthenticated } from './caller';

const CLAIM = 'nearcast';
const FIELDS = ['role', 'collections', 'tenant'];
const ROLES = ['reader', 'writer', 'admin'] as const;

/** What a verified token grants. Anything unclear is refused: a misspelt or empty limit must not mean "all". */
export function readClaims(payload: JWTPayload): { name: string; grant: Grant } {
  const refuse = (problem: string): never => {
    throw unauthenticated(`the token's claim ${problem}`);
  };
  const claim = (payload[CLAIM] ?? null) as JsonValue;
  if (!isObject(claim)) return refuse(`"${CLAIM}" must be an object, such as {"role": "reader"}`);
  if (Object.keys(claim).some((field) => !FIELDS.includes(field)))
    return refuse(`"${CLAIM}" may have only the fields ${FIELDS.join(', ')}`);
  const { collections, tenant } = claim;
  const role = ROLES.find((name) => name === claim.role);
  if (role === undefined) return refuse(`"${CLAIM}.role" must be one of ${ROLES.join(', ')}`);
  if (collections !== undefined && !isNameList(collections))
    return refuse(`"${CLAIM}.collections" must be a list of one or more names, or be left out`);
  if (tenant !== undefined && !isName(tenant))
    return refuse(`"${CLAIM}.tenant" must be a string of 1 to ${LIMITS.idBytes} bytes, or be left out`);
  if (!isName(payload.sub)) return refuse(`"sub" must be a string of 1 to ${LIMITS.idBytes} bytes`);
  const expiresAtMs = payload.exp! * 1000;
  if (Number.isNaN(new Date(expiresAtMs).getTime())) return refuse('"exp" must be a time');
  return {
    name: `jwt:${payload.sub}`,
    grant: { role, collections: collections && new Set(collections), tenant, expiresAtMs },
  };
}

function isName(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && Buffer.byteLength(value) <= LIMITS.idBytes;
}

function isNameList(value: unknown): value is string[] {
  return Array.isArray(value) && value.length > 0 && value.every(isName);
}
