import { execFileSync } from 'node:child_process';
import { eventually, isRunning, startServe, type TestServer } from '../testing';
import { INSTALL_TIMEOUT_MS, localModelFlags } from './install';

const collection = 'facts';
const FACTS = {
  pet: 'My puppy loves playing fetch in the park',
  food: 'I never eat meat or fish',
  job: 'She writes software for a bank',
};

let server: TestServer;

const best = async (text: string) => (await server.client.search({ collection, text, k: 1 })).hits[0].id;
const modelPid = () =>
  Number(execFileSync('pgrep', ['-P', String(server.process.pid)], { encoding: 'utf8' }));
const pointsOf = (texts: Record<string, string>) =>
  Object.entries(texts).map(([id, text]) => ({ id, payload: { text } }));

beforeAll(async () => {
  server = await startServe(localModelFlags());
  await server.client.createCollection({ name: collection, embedder: {} }, { timeoutMs: INSTALL_TIMEOUT_MS });
  await server.client.upsert({ collection, points: pointsOf(FACTS) });
}, INSTALL_TIMEOUT_MS);

it('finds texts that share no word with the query', async () => {
  expect((await server.client.getCollection({ collection })).dimension).toBe(384);
  expect([await best('dogs'), await best('vegetarian diet'), await best('programmer')]).toEqual([
    'pet',
    'food',
    'job',
  ]);
});

it('gives a text the same vector in a padded batch as alone, and takes one that is longer than the model reads', async () => {
  await server.client.upsert({
    collection,
    points: pointsOf({ short: 'hello', long: 'a long story '.repeat(50_000) }),
  });
  const [hit] = (await server.client.search({ collection, text: 'hello' })).hits;
  expect([hit.id, hit.score]).toEqual(['short', expect.closeTo(1, 4)]);
});

it('goes on after its process is killed', async () => {
  const pid = modelPid();
  process.kill(pid, 'SIGKILL');
  expect(await best('dogs')).toBe('pet');
  expect(modelPid()).not.toBe(pid);
});

it('finishes a write when the server is stopped, and leaves no process', async () => {
  const pid = modelPid();
  const points = Array.from({ length: 64 }, (_, at) => ({ id: `${at}`, payload: { text: `note ${at}` } }));
  process.kill(pid, 'SIGSTOP');
  const upsert = server.client.upsert({ collection, points });
  await eventually(async () =>
    /admission_running{limit="write\w*"} 1/.test((await server.rest('GET', '/metrics')).text),
  );
  const stopped = server.stop();
  await eventually(() =>
    server.rest('GET', '/readyz').then(
      ({ status }) => status !== 200,
      () => true,
    ),
  );
  process.kill(pid, 'SIGCONT');
  expect([(await upsert).upserted, (await stopped).code]).toEqual([64, 0]);
  await eventually(() => !isRunning(pid));
});

it('leaves no process when the server is killed', async () => {
  await server.start();
  expect(await best('dogs')).toBe('pet');
  const pid = modelPid();
  await server.stop('SIGKILL');
  await eventually(() => !isRunning(pid));
});
