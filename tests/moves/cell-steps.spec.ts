/** Stops each party to a move of cells at each of its steps. Each node has one shard, so it is a source and a target. */
import { expectConsistent } from '../operations/contents';
import { COORDINATOR, TappedCluster } from '../operations/tapped-cluster';
import { eventually } from '../testing';
import { Ledger, names, persist } from '../testing/ledger';

const STEPS = ['copying', 'opening', 'flipping', 'fencing', 'retiring'];
const collection = 'docs';

let cluster: TappedCluster;
let ledger: Ledger;

function stepOf({ moving, activeEpoch, readEpochs, writeEpochs }: any): string | undefined {
  if (!moving) return undefined;
  if (writeEpochs.length === 1) return 'retiring';
  const hasFlipped = activeEpoch === writeEpochs[1];
  if (readEpochs.length === 1) return hasFlipped ? 'fencing' : 'copying';
  return hasFlipped ? 'flipping' : 'opening';
}

const routing = async () => (await persist(() => cluster.client.getCollection({ collection }))).routing;

beforeAll(async () => {
  cluster = await TappedCluster.start({ shards: 2, trainingThreshold: 50 });
  ledger = await new Ledger(cluster.client, collection).create();
  await ledger.upsert(names('p', 300));
  await cluster.client.optimizeCollection({ collection });
});

describe.each([COORDINATOR, 'node-0', 'node-1'])('when %s stops', (victim) => {
  it.each(STEPS)('once only one shard has begun %s, the move ends and loses nothing', async (step) => {
    const before = await routing();
    let restart: Promise<void> | undefined;
    let hasBegun = false;
    cluster.tap = async ({ to, method, request, send }) => {
      if (method !== 'configure' || !request.update.changed.some((spec: any) => stepOf(spec) === step))
        return send();
      if (to === 'node-0') return send().finally(() => (hasBegun = true));
      await eventually(() => hasBegun, { intervalMs: 1 });
      await (restart ??= ledger.upsert(names(`${victim}-${step}`, 10)).then(() => cluster.restart(victim)));
      return send();
    };
    const stopWriting = ledger.keepWriting(1);
    await ledger.upsert(names('p', 200));
    await persist(() => cluster.client.optimizeCollection({ collection }));
    await stopWriting();
    expect(restart).toBeDefined();
    await restart;
    await eventually(async () => (await routing()).state === 'ROUTING_STATE_ROUTED');
    expect((await routing()).epoch).toBeGreaterThan(before.epoch);
    await ledger.expectIntact();
    await expectConsistent(cluster.client);
  });
});
