// Uses a running server as a LangChain.js vector store, with a tenant for each user.
import { connect } from '@nearcast/client';
import { NearcastVectorStore } from '@nearcast/client/langchain';

// Counts letters, to need no model. Any of LangChain's embeddings can take its place.
const lettersOf = (text: string): number[] =>
  Array.from('abcdefghijklmnopqrstuvwxyz', (letter) => text.toLowerCase().split(letter).length - 1);
const embeddings = {
  embedQuery: (text: string) => Promise.resolve(lettersOf(text)),
  embedDocuments: (texts: string[]) => Promise.resolve(texts.map(lettersOf)),
};

const client = connect(process.env.NEARCAST_URL ?? 'grpc://127.0.0.1:7420', {
  apiKey: process.env.NEARCAST_API_KEY,
});
const store = await NearcastVectorStore.fromTexts(
  ['Green tea', 'Black coffee', 'Green beans'],
  [{ kind: 'drink' }, { kind: 'drink' }, { kind: 'food' }],
  embeddings,
  { client, collection: 'likes', tenant: 'alice', ids: ['tea', 'coffee', 'beans'] },
);

const retriever = store.asRetriever({ k: 1, filter: { kind: 'drink' } });
for (const { pageContent } of await retriever.invoke('green')) console.log(pageContent);
await client.close();

// Prints:
// Green tea
