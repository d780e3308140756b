/** A child process that runs a Store on command, so that a test can limit the size of its files. */
import { encodeKey, pages, prefixRange, type Snapshot, Store } from '../index';

export type Request =
  | { type: 'write'; row: number; bytes: number }
  | { type: 'rows' | 'failing' | 'takeSnapshot' | 'readSnapshot' };

const opening = Store.open(process.argv[2]!, { format: { name: 'test', version: 1 } });
let snapshot: Snapshot;

async function run(request: Request): Promise<unknown> {
  const store = await opening;
  switch (request.type) {
    case 'write':
      await store.write([{ key: encodeKey(request.row), value: Buffer.alloc(request.bytes, request.row) }]);
      return 'written';
    case 'rows': {
      let rows = 0;
      for await (const page of pages(store, prefixRange(encodeKey()), { rows: 100 })) rows += page.length;
      return rows;
    }
    case 'failing':
      return store.failure !== undefined;
    case 'takeSnapshot':
      snapshot = await store.snapshot();
      return 'taken';
    case 'readSnapshot':
      return (await snapshot.get(encodeKey(0)))?.length;
  }
}

process.on('message', (request: Request) => {
  void run(request)
    .catch((error: unknown) => (error as Error).name)
    .then((reply) => process.send!(reply));
});
