// Stores a few points in a running server, and searches them.
import { AlreadyExistsError, connect } from '@nearcast/client';

interface Article {
  title: string;
  year: number;
}

const db = connect(process.env.NEARCAST_URL ?? 'grpc://127.0.0.1:7420', {
  apiKey: process.env.NEARCAST_API_KEY,
});

await db.collections.create({ name: 'articles', dimension: 3, metric: 'cosine' }).catch((error: unknown) => {
  if (!(error instanceof AlreadyExistsError)) throw error;
});

const articles = db.collection<Article>('articles');
await articles.upsert([
  { id: 'a', vector: [0.9, 0.1, 0], payload: { title: 'Tides', year: 2019 } },
  { id: 'b', vector: [0.8, 0.3, 0], payload: { title: 'Currents', year: 2024 } },
  { id: 'c', vector: [0, 1, 0.2], payload: { title: 'Comets', year: 2025 } },
]);

const { hits } = await articles.search({ vector: [1, 0, 0], k: 2, filter: { year: { $gte: 2020 } } });
for (const { score, payload } of hits) console.log(score.toFixed(2), payload?.title);

await db.close();

// Prints:
// 0.94 Currents
// 0.00 Comets
