// Keeps notes for two users in a folder, with no server and no port.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from 'nearcast';

const folder = await mkdtemp(join(tmpdir(), 'nearcast-'));

const db = await open(folder, { memoryBudget: '256MiB' });
await db.collections.create({ name: 'notes', dimension: 0, multiTenant: true, textFields: ['text'] });
await db.collection('notes', { tenant: 'alice' }).upsert([{ id: 1, payload: { text: 'Water the ferns' } }]);
await db.collection('notes', { tenant: 'bob' }).upsert([{ id: 1, payload: { text: 'Repot the fern' } }]);
await db.close();

const again = await open(folder);
const { hits } = await again
  .collection<{ text: string }>('notes', { tenant: 'alice' })
  .search({ text: 'fern' });
for (const { tenant, payload } of hits) console.log(`${tenant}:`, payload?.text);
await again.close();

await rm(folder, { recursive: true });

// Prints:
// alice: Water the ferns
