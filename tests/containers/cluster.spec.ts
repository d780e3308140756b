import { eventually } from '../testing';
import { Ledger, names } from '../testing/ledger';
import { objectOf } from '../testing/manifests';
import { ContainerCluster } from './container-cluster';
import { httpGet } from './http-get';
import { buildImage } from './image';
import type { Pod } from './pod';
import { tlsSecret } from './tls-secret';

const BUILD_TIMEOUT_MS = 30 * 60_000;

jest.setTimeout(300_000);

let image: string;
beforeAll(async () => {
  image = await buildImage();
}, BUILD_TIMEOUT_MS);

let cluster: ContainerCluster;
let ledger: Ledger;

async function moreWrites(): Promise<void> {
  const before = ledger.acknowledged;
  await eventually(() => ledger.acknowledged >= before + 10);
}

/** Writes, gets and searches go on throughout `work`. None may fail, and nothing acknowledged may be lost. */
async function withNoFailedCall(work: () => Promise<unknown>): Promise<void> {
  const { client } = cluster;
  const { vector } = ledger.points.get('first0')!;
  const stopWriting = ledger.keepWriting(2);
  let isDone = false;
  const reading = async () => {
    while (!isDone) {
      expect((await client.get({ collection: 'docs', ids: names('first', 20) })).points).toHaveLength(20);
      expect((await client.search({ collection: 'docs', vector, k: 10 })).hits).toHaveLength(10);
    }
  };
  const working = async () => {
    await moreWrites();
    await work();
    await moreWrites();
  };
  const outcomes = await Promise.allSettled([reading(), working().finally(() => (isDone = true))]);
  await stopWriting();
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  expect(ledger.failures.splice(0)).toEqual([]);
  await expectIntact();
}

async function expectIntact(): Promise<void> {
  await cluster.settled();
  await ledger.expectIntact();
  expect(await cluster.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
}

async function coordinatorLeader(): Promise<Pod> {
  const { coordinators, coordinator_leader: leader } = await cluster.settled();
  const { name } = coordinators.find(({ id }: any) => id === leader);
  return cluster.coordinators.find((pod) => pod.name === name)!;
}

describe('the pods of the production overlay', () => {
  it('form a cluster over TLS, which can be scraped as the ServiceMonitors say', async () => {
    const apiTls = tlsSecret('nearcast.nearcast.svc');
    const tls = { 'nearcast-tls': apiTls, 'nearcast-peer-tls': tlsSecret('nearcast-peer') };
    const production = new ContainerCluster(image, 'production', tls);
    await production.startOnNewNetwork();
    const { objects, secrets } = production.around;
    const endpointOf = (name: string) => objectOf(objects, 'ServiceMonitor', name).spec.endpoints[0];
    const read = ({ name, key }: any) => secrets[name]![key]!;

    const { scheme, port, tlsConfig, authorization } = endpointOf('nearcast-routers');
    const ask = (path: string, key: string) =>
      httpGet(`${scheme}://${production.routers[0]!.published(port)}${path}`, {
        ca: read(tlsConfig.ca.secret),
        servername: tlsConfig.serverName,
        headers: { authorization: `Bearer ${key}` },
      });
    const { nodes, shards } = JSON.parse((await ask('/v1/cluster', production.adminKey)).text);
    expect([nodes.length, shards.length]).toEqual([6, 12]);

    const scrapes = [production.nodes[0]!, production.coordinators[0]!].map((pod) =>
      httpGet(`http://${pod.published(endpointOf('nearcast-peers').port)}/metrics`),
    );
    for (const scraped of await Promise.all([ask('/metrics', read(authorization.credentials)), ...scrapes]))
      expect(scraped).toEqual({ status: 200, text: expect.stringContaining('# TYPE ') });
  });
});

describe('the pods of the small overlay', () => {
  beforeAll(async () => {
    cluster = new ContainerCluster(image, 'small');
    await cluster.startOnNewNetwork();
    ledger = await new Ledger(cluster.client, 'docs').create();
    await ledger.upsert(names('first', 300));
  });

  it('start from the code cache of the image', () => {
    for (const pod of cluster.pods) expect(pod.log).toContain('code cache hit');
  });

  it("have the `nearcast` command, which needs the Secret's key", async () => {
    const router = cluster.routers[0]!;
    const status = await router.exec(['sh', '-c', 'NEARCAST_API_KEY=$NEARCAST_ADMIN_KEY nearcast status']);
    expect(status).toMatchObject({ exitCode: 0, stdout: expect.stringContaining('nearcast-shard-2') });
    expect(await httpGet(`http://${router.published('http')}/v1/cluster`)).toMatchObject({ status: 401 });
    expect(await httpGet(`http://${router.published('http')}/dashboard`)).toMatchObject({ status: 200 });
  });

  it("serve on when a node and the coordinators' leader are killed", async () => {
    const killed = [cluster.nodes[0]!, await coordinatorLeader()];
    await withNoFailedCall(async () => {
      await Promise.all(killed.map((pod) => pod.kill()));
      await moreWrites();
      await Promise.all(killed.map((pod) => cluster.start(pod)));
    });
  });

  it('serve on while a node is cut from the network, and take it back', async () => {
    const cut = cluster.nodes[1]!;
    await cluster.settled();
    await withNoFailedCall(async () => {
      await cut.disconnect();
      await eventually(async () => {
        const { nodes } = await cluster.client.getCluster();
        return !nodes.find(({ name }: any) => name === cut.name).alive;
      });
      await moreWrites();
      await cut.reconnect();
      await cut.ready();
    });
  });

  it('form again, with every write, when all are killed and return at new addresses', async () => {
    const { id } = await cluster.settled();
    const before = cluster.pods.map((pod) => pod.address);
    await Promise.all(cluster.pods.map((pod) => pod.kill()));
    await cluster.startOnNewNetwork();
    expect(cluster.pods.filter((pod) => before.includes(pod.address))).toEqual([]);
    expect(await cluster.settled()).toMatchObject({ id });
    await ledger.upsert(names('moved', 50));
    await expectIntact();
  });

  it('fail no call during a rolling restart, in which leaders hand over', async () => {
    const handOvers = new Set<Pod>();
    const roll = async (pods: Pod[]) => {
      for (const pod of pods.toReversed()) {
        expect(await cluster.terminate(pod)).toBe(0);
        if (/"handedOver":[1-9]/.test(pod.log)) handOvers.add(pod);
        await cluster.start(pod);
      }
    };
    const workloads = [cluster.coordinators, cluster.nodes, cluster.routers];
    await cluster.settled();
    // One apply rolls the three workloads side by side.
    await withNoFailedCall(() => Promise.all(workloads.map(roll)));
    expect(workloads.map((pods) => pods.some((pod) => handOvers.has(pod)))).toEqual([true, true, false]);
  });

  it("give replicas and leaders to a node that is added by raising the StatefulSet's replicas", async () => {
    await withNoFailedCall(async () => {
      const added = cluster.addNode();
      await cluster.start(added);
      const { nodes, shards } = await cluster.settled();
      const { id } = nodes.find(({ name }: any) => name === added.name);
      expect(shards.map(({ leader }: any) => leader)).toContain(id);
    });
  });
});
