/** `npm run demo`: a small cluster with real data, until Ctrl-C. */
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type EdgeInit, type Nearcast } from '@nearcast/client';
import { type Entry, readApiDocs } from './api-docs';
import { trainLsa } from './lsa';
import { ThrowawayCluster } from './throwaway-cluster';

const SHAPE = { nodes: 3, shards: 8, replicas: 3 };
const COLLECTION = 'api-docs';
const DIMENSION = 96;
const QUESTION = 'encrypt data with a secret key';
const TRAFFIC_PAUSE_MS = 250;

interface Point {
  id: string;
  vector: Float32Array;
  payload: Omit<Entry, 'name'>;
}

function embedApiDocs(): { points: Point[]; question: Float32Array | undefined } {
  const entries = readApiDocs();
  const texts = entries.map(({ name, text }) => `${name} ${text}`);
  const embed = trainLsa(texts, DIMENSION);
  const points = entries.flatMap(({ name: id, text, platform, kind }, at) => {
    const vector = embed(texts[at]!);
    return vector ? [{ id, vector, payload: { text, platform, kind } }] : [];
  });
  return { points, question: embed(QUESTION) };
}

/** From each member, such as `AudioContext.resume`, to its type. */
function memberships(points: Point[]): EdgeInit[] {
  const types = new Set(points.filter(({ payload }) => payload.kind === 'type').map(({ id }) => id));
  return points.flatMap(({ id: source }) => {
    const [target = ''] = source.split('.');
    return target !== source && types.has(target) ? [{ source, label: 'MEMBER_OF', target }] : [];
  });
}

async function load(db: Nearcast, points: Point[], signal: AbortSignal): Promise<void> {
  console.log(
    `Loading ${points.length} documented APIs of TypeScript and Node, as TF-IDF vectors reduced by LSA...`,
  );
  await db.collections.create(
    {
      name: COLLECTION,
      dimension: DIMENSION,
      metric: 'cosine',
      textFields: ['text'],
      payloadIndexes: [{ path: 'platform', type: 'keyword' }],
    },
    { signal },
  );
  const docs = db.collection(COLLECTION);
  await docs.upsert(points, { signal });
  await docs.addEdges(memberships(points), { signal });
  console.log('Training cells, and moving each point to the shard of its neighbours...');
  await db.collections.optimize(COLLECTION, { signal });
}

async function run(cluster: ThrowawayCluster, signal: AbortSignal): Promise<void> {
  const { points, question } = embedApiDocs();
  const origin = await cluster.ready;
  const db = connect(origin, { apiKey: process.env.NEARCAST_ADMIN_KEY });
  await load(db, points, signal);

  const docs = db.collection<Point['payload']>(COLLECTION);
  const { hits, stats } = await docs.search({ vector: question, k: 5 }, { signal });
  console.log(
    `\nSearching for "${QUESTION}" asked ${stats!.shardsQueried} of ${stats!.shardsTotal} shards:\n`,
  );
  for (const { id, score, payload } of hits)
    console.log(`  ${score.toFixed(3)}  ${id.padEnd(28)}  ${payload!.text.slice(0, 70)}`);
  console.log(`\nDashboard  ${origin}/dashboard/collections/${COLLECTION}/map\n`);
  console.log(
    `A few searches a second keep its charts alive. Ctrl-C stops it all, and deletes ${cluster.data}.`,
  );

  for (;;) {
    await sleep(2 * Math.random() * TRAFFIC_PAUSE_MS, undefined, { signal });
    const { vector } = points[Math.floor(Math.random() * points.length)]!;
    // The visitor is free to delete the collection, or to kill a node.
    await docs.search({ vector }, { signal }).catch(() => undefined);
  }
}

async function main(): Promise<void> {
  const interrupted = new AbortController();
  const signalled = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve);
  });
  console.log(
    `Starting ${SHAPE.nodes} nodes with ${SHAPE.shards} shards, each in ${SHAPE.replicas} replicas...`,
  );
  const cluster = await ThrowawayCluster.start(SHAPE);
  try {
    const failed = cluster.ended.then(() => Promise.reject(new Error('the cluster has stopped')));
    await Promise.race([signalled, failed, run(cluster, interrupted.signal)]);
  } catch (error) {
    console.error(`error: ${(error as Error).message}`);
    process.exitCode = 1;
  } finally {
    interrupted.abort();
    await cluster.stop();
  }
}

void main();
