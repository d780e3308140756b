/** A key is `nck_`, its id, `_` and 256 random bits. With so many, a fast hash is as safe as a slow one. */
import { createHash, randomBytes } from 'node:crypto';

const KEY = /^nck_([0-9a-f]{16})_[0-9a-f]{64}$/;
const ID = /^[0-9a-f]{16}$/;

export function newKey(): { id: string; secret: string } {
  const id = randomBytes(8).toString('hex');
  return { id, secret: `nck_${id}_${randomBytes(32).toString('hex')}` };
}

/** Undefined if the text does not have the form of a key. */
export function keyIdOf(text: string): string | undefined {
  return KEY.exec(text)?.[1];
}

export function isKeyId(text: string): boolean {
  return ID.test(text);
}

export function hashOf(secret: string): Buffer {
  return createHash('sha256').update(secret).digest();
}
