import { FolderPlace } from './folder-place';
import type { Location } from './location';
import type { Place, S3Options } from './place';

export async function openPlace(location: Location, options: S3Options): Promise<Place> {
  if (location.kind === 'folder') return new FolderPlace(location.text);
  // The AWS SDK is slow to load, and most processes never need it.
  const { S3Place } = await import('./s3-place');
  return new S3Place(location, options);
}
