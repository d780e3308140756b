import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Store } from '@nearcast/store';

export async function inFolder(test: (folder: string) => Promise<void>) {
  const folder = await mkdtemp(join(tmpdir(), 'nearcast-replication-'));
  await test(folder).finally(() => rm(folder, { recursive: true }));
}

export function withStore(test: (store: Store) => Promise<void>) {
  return inFolder(async (folder) => {
    const store = await Store.open(folder, { format: { name: 'test', version: 1 } });
    await test(store).finally(() => store.close());
  });
}
