import { resolve } from 'node:path';
import { BackupError } from '../errors';

/** `prefix` is empty or ends with a slash. */
export interface Bucket {
  bucket: string;
  prefix: string;
}

export type Location = { text: string } & ({ kind: 'folder' } | ({ kind: 's3' } & Bucket));

/** Reads a folder's path or an `s3://bucket/prefix`, without I/O. */
export function parseLocation(text: string): Location {
  // A mistyped URL must not quietly become a local folder.
  if (text !== '' && !/^\s*(s3:|[a-z][a-z0-9+.-]+:\/)/i.test(text))
    return { kind: 'folder', text: resolve(text) };
  const [, bucket, path = ''] = /^s3:\/\/([a-z0-9][\w.-]{1,254})(\/.*)?$/i.exec(text) ?? [];
  const segments = path.split('/').filter((segment) => segment !== '');
  if (bucket === undefined || segments.some((segment) => segment === '.' || segment === '..')) {
    const shown = JSON.stringify(text.replace(/\/\/.*@/, '//***@'));
    throw new BackupError(
      'invalid',
      `the place for backups must be a folder or s3://bucket/prefix, not ${shown}`,
    );
  }
  const prefix = segments.map((segment) => `${segment}/`).join('');
  return { kind: 's3', text: ['s3:/', bucket, ...segments].join('/'), bucket, prefix };
}
