/** What `import ... from 'nearcast'` gives. declarations.ts writes its published types. */
import type { Nearcast } from '@nearcast/client';
import type { OpenOptions } from './embedded/open-folder';

export * from '@nearcast/client';
export type { OpenOptions };

/** The services are in the command's bundle, which a program that only connects never loads. */
export async function open(folder: string, options: OpenOptions = {}): Promise<Nearcast> {
  const { loadEmbedded } = await import('./main');
  return (await loadEmbedded()).openFolder(folder, options);
}
