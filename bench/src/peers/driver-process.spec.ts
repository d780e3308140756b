import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolders } from '../testing/files';
import { PYTHON_PEERS } from './catalogue';
import { DriverProcess } from './driver-process';
import { DRIVERS } from './environment';

/** A scan of points with one dimension. Its ef is how many of them it looks at. */
const SCAN = `
import os, time
from peer import Peer, Search

class Driven(Peer):
    variants = ("plain", "batched")
    def build(self):
        print("a library that writes to standard output", flush=True)
        return 1.5
    def load(self): pass
    def search(self, variant, ef):
        if variant == "crash": os._exit(3)
        if variant == "hang": time.sleep(60)
        points, queries = self.task.points, self.task.queries
        one = lambda query: (sorted(range(ef), key=lambda row: abs(points[row] - query)) + [-1])[:2]
        batch = {"plain": None, "batched": lambda: [one(query) for query in queries]}[variant]
        return Search(one, queries, list, batch)
    def close(self): (self.task.folder / "closed").touch()
`;

/** As much of NumPy as the driver needs to read such points, so that the test installs nothing. */
const NUMPY = `
import array, sys
float32 = None
NDArray = list
sys.modules["numpy.typing"] = sys.modules[__name__]
class Column(list):
    def reshape(self, *shape): return self
def fromfile(file, dtype): return Column(array.array("f", open(file, "rb").read()))
`;

const folderOf = scratchFolders();
const floats = (...values: number[]) => new Uint8Array(Float32Array.from(values).buffer);
const drivers: DriverProcess[] = [];
afterEach(() => Promise.all(drivers.map((driver) => driver.close())));

function start(limitSeconds = 60, python = 'python3') {
  const folder = folderOf({
    'scan.py': SCAN,
    'numpy.py': NUMPY,
    points: floats(0, 10, 20),
    queries: floats(19, 1),
  });
  const driver = new DriverProcess(python, 'scan', limitSeconds, { PYTHONPATH: folder });
  drivers.push(driver);
  const files = { pointsFile: join(folder, 'points'), queriesFile: join(folder, 'queries'), folder };
  const setup = { ...files, dimension: 1, metric: 'euclidean', k: 2, m: 4, efConstruction: 8 } as const;
  return { driver, folder, open: (isBuilt = false) => driver.call('open', { ...setup, isBuilt }) };
}

(process.platform === 'linux' ? describe : describe.skip)('the driver of a peer', () => {
  it('builds, answers, times and closes it', async () => {
    const { driver, folder, open } = start();
    expect(await open()).toEqual({ buildSeconds: 1.5, variants: ['plain', 'batched'] });
    const [plain, batched] = [
      { variant: 'plain', ef: 3, seconds: 0 },
      { variant: 'batched', ef: 3, seconds: 0 },
    ];
    const nearest = [
      [2, 1],
      [0, 1],
    ];
    expect(await driver.call('answer', { ...plain, batch: false })).toEqual(nearest);
    expect(await driver.call('answer', { ...batched, batch: true })).toEqual(nearest);
    expect(await driver.call('answer', { ...plain, ef: 1, batch: false })).toEqual([[0], [0]]);

    expect(await driver.call('passes', { ...plain, batch: true })).toBeNull();
    const rounds = [
      await driver.call('passes', { ...plain, batch: false }),
      await driver.call('passes', { ...batched, batch: true }),
      await driver.call('traffic', { ...plain, inFlight: 3, first: 5 }),
    ];
    expect(rounds.map((round) => [round!.queries, round!.latenciesMs.length])).toEqual([
      [2, 2],
      [2, 1],
      [12, 12],
    ]);
    expect(
      (await driver.call('passes', { ...plain, batch: false, seconds: 0.02 }))!.wallMs,
    ).toBeGreaterThanOrEqual(20);
    await driver.close();
    expect(existsSync(join(folder, 'closed'))).toBe(true);
  });

  it('gives no build time for a kept index, outlives an error, and reports a crash', async () => {
    const { driver, open } = start();
    expect((await open(true)).buildSeconds).toBeNull();
    await expect(driver.call('answer', { variant: 'odd', ef: 1, batch: false })).rejects.toThrow(
      "KeyError: 'odd'",
    );
    await expect(driver.call('answer', { variant: 'crash', ef: 1, batch: false })).rejects.toThrow(
      'ended with code 3',
    );
  });

  it('ends it at its time limit', async () => {
    const { driver, open } = start(0.3);
    const hang = open().then(() => driver.call('answer', { variant: 'hang', ef: 1, batch: false }));
    await expect(hang).rejects.toThrow('passed its time limit of 0.3 s');
  });

  it('reports a Python that is not there', async () => {
    await expect(start(60, join(folderOf(), 'python')).open()).rejects.toThrow('ENOENT');
  });
});

it.each(Object.entries(PYTHON_PEERS))(
  '%s has a module, and every package pinned',
  (name, { distribution }) => {
    expect(existsSync(join(DRIVERS, `${name.replaceAll('-', '_')}_peer.py`))).toBe(true);
    const lines = readFileSync(join(DRIVERS, 'requirements', `${name}.txt`), 'utf8')
      .trim()
      .split('\n');
    expect(lines.map((line) => /^([\w-]+)==[\w.]+$/.exec(line)![1])).toContain(distribution);
  },
);
