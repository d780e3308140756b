/** When two memories are one, and the ids that the server makes. */
import { createHash, randomBytes } from 'node:crypto';
import type { MemoryKind } from '@nearcast/proto';
import type { Contents } from './layout';

const MADE_ID = /^(fact|episode|procedure|note)-[0-9a-f]{24}$/;

/** Space, case, composition and a closing full stop make no other fact. Other signs may: `C` is not `C++`. */
export function normalized(text: string): string {
  return text
    .normalize('NFC')
    .toLowerCase()
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/ ?[.。]$/, '');
}

/** Empty for a memory that may be repeated. Notes need none, since their ids never change hands. */
export function keyOf({ kind, scope, name, text }: Contents): string {
  if (kind !== 'fact' && kind !== 'procedure') return '';
  return digest(kind, scope, ...(name === '' ? [normalized(text)] : ['name', normalized(name)]));
}

/** The same parts give the same id on every router, so writers that race to store one memory write one point. */
export function madeId(kind: MemoryKind, ...parts: (string | number)[]): string {
  return `${kind}-${digest(...parts)}`;
}

export function noteId(tenant: string, name: string): string {
  return madeId('note', tenant, name);
}

/** Such an id could confirm a guess at the text that it was made from. */
export function isMadeId(id: string): boolean {
  return MADE_ID.test(id);
}

export function isNoteId(id: string): boolean {
  return isMadeId(id) && id.startsWith('note-');
}

export function newMark(): string {
  return randomBytes(9).toString('base64url');
}

function digest(...parts: (string | number)[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);
}
