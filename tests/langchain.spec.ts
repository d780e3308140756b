import { Document } from '@langchain/core/documents';
import { InvalidArgumentError, type Nearcast } from '@nearcast/client';
import { NearcastVectorStore } from '@nearcast/client/langchain';
import { temporaryFolder } from './testing';
import { closedLater, nearcast } from './testing/built-package';

const VECTORS: Record<string, number[]> = {
  north: [0, 1],
  'nearly north': [0.1, 1],
  east: [1, 0.1],
  south: [0, -1],
};
const TEXTS = Object.keys(VECTORS);
const compass = {
  embedQuery: (text: string) => Promise.resolve(VECTORS[text]!),
  embedDocuments: (texts: string[]) => Promise.resolve(texts.map((text) => VECTORS[text]!)),
};
const textsOf = (documents: { pageContent: string }[]) => documents.map(({ pageContent }) => pageContent);

let client: Nearcast;
beforeAll(async () => {
  client = closedLater(await nearcast.open(temporaryFolder()));
});

function filled(collection: string, tenant?: string) {
  const metadatas = TEXTS.map((_, n) => ({ n }));
  return NearcastVectorStore.fromTexts(TEXTS, metadatas, compass, { client, collection, tenant, ids: TEXTS });
}

it('reads as empty until its first write creates the collection', async () => {
  const store = new NearcastVectorStore(compass, { client, collection: 'new', settings: { metric: 'dot' } });
  expect([await store.similaritySearch('north'), await store.getByIds(['a'])]).toEqual([[], []]);
  const document = new Document({ pageContent: 'east', metadata: { text: 'kept apart' } });
  const [[id]] = await Promise.all([store.addDocuments([document]), store.addDocuments([document])]);
  expect(await client.collections.get('new')).toMatchObject({ dimension: 2, metric: 'dot', pointCount: 2 });
  const { points } = await client.collection('new').get([id!]);
  expect(points[0]!.payload).toEqual({ text: 'east', metadata: { text: 'kept apart' } });
  await expect(store.addDocuments([document], { ids: [] })).rejects.toThrow('1 documents, but 0 ids');
});

it('ranks by similarity or for diversity, and filters on metadata', async () => {
  const store = await filled('ranked');
  expect(await store.similaritySearchWithScore('north', 1)).toEqual([
    [new Document({ id: 'north', pageContent: 'north', metadata: { n: 0 } }), 1],
  ]);
  const filter = { $or: [{ n: 3 }, { n: { $in: [1] } }] };
  expect(textsOf(await store.asRetriever({ k: 4, filter }).invoke('north'))).toEqual([
    'nearly north',
    'south',
  ]);
  const diverse = store.asRetriever({ k: 2, searchType: 'mmr', searchKwargs: { fetchK: 3, lambda: 0.2 } });
  expect(textsOf(await diverse.invoke('north'))).toEqual(['north', 'east']);
});

it('deletes only what it is told to', async () => {
  const store = await filled('deleted');
  await store.delete({ ids: [] });
  for (const selector of [{}, { filter: {} }, { filter: { n: undefined } }])
    await expect(store.delete(selector)).rejects.toBeInstanceOf(InvalidArgumentError);
  await store.delete({ ids: ['north'] });
  await store.delete({ filter: { n: 3 } });
  expect(textsOf(await store.getByIds(TEXTS))).toEqual(['nearly north', 'east']);
});

it('keeps tenants apart, and adds what is shared on request', async () => {
  await filled('users', 'alice');
  const options = { client, collection: 'users' };
  await NearcastVectorStore.fromTexts(['east'], {}, compass, { ...options, tenant: '$shared' });
  const bob = (includeShared: boolean) =>
    new NearcastVectorStore(compass, { ...options, tenant: 'bob', includeShared });
  expect(await bob(false).similaritySearch('north')).toEqual([]);
  expect(textsOf(await bob(true).similaritySearch('north'))).toEqual(['east']);
});
