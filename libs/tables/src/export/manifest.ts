/** What an export says of itself: a key of its first line, or of a Parquet file's metadata. */
import { FileError, isObject, shown, type Value, type ValueObject } from '../table';

export const MANIFEST_KEY = '$nearcast';
const VERSION = 1;

export function manifestOf(collection: object): object {
  return { version: VERSION, collection };
}

export function collectionIn(manifest: Value): ValueObject {
  const { version = null, collection } = isObject(manifest) ? manifest : {};
  if (version !== VERSION)
    throw new FileError(
      `it is an export of version ${shown(version)}, but this Nearcast reads version ${VERSION}`,
    );
  if (!isObject(collection)) throw new FileError(`its ${MANIFEST_KEY} has no collection`);
  return collection;
}
