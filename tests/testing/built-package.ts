import { join } from 'node:path';
import type * as Client from '@nearcast/client';
import { ROOT } from './process';
import { releaseLater } from './resources';

type Package = typeof Client & { open(folder: string, options?: object): Promise<Client.Nearcast> };

export const PACKAGE_ENTRY = join(ROOT, 'dist', 'index.js');

/** `require('nearcast')`, which has its own copy of the client. */
export const nearcast = jest.requireActual<Package>(PACKAGE_ENTRY);

export function closedLater(db: Client.Nearcast): Client.Nearcast {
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
