import { join } from 'node:path';
import type * as Package from 'nearcast';
import { ROOT } from './process';
import { releaseLater } from './resources';

export const PACKAGE_ENTRY = join(ROOT, 'dist', 'index.js');

/** `require('nearcast')`, which has its own copy of the client. */
export const nearcast = jest.requireActual<typeof Package>(PACKAGE_ENTRY);

export function closedLater(db: Package.Nearcast): Package.Nearcast {
  releaseLater({ release: () => db.close() });
  return db;
}

/** The error of a call that must fail. */
export function failureOf(call: Promise<unknown>): Promise<any> {
  return call.then(
    (result) => Promise.reject(new Error(`it succeeded, with ${JSON.stringify(result)}`)),
    (error: unknown) => error,
  );
}
