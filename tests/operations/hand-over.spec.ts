import { eventually } from '../testing';
import { Ledger } from '../testing/ledger';
import type { Member } from '../testing/wired/member';
import { WiredCluster } from '../testing/wired/wired-cluster';

let cluster: WiredCluster;
beforeAll(async () => {
  cluster = await WiredCluster.start({ shards: 6, coordinators: 3 });
});

/** What it logged of its leaderships, once SIGTERM has ended it cleanly. */
async function terminate(member: Member): Promise<any> {
  await member.kill('SIGTERM');
  expect(member.process.exit).toMatchObject({ code: 0 });
  return JSON.parse(/^.*handed over leaderships.*$/m.exec(member.process.stderr)![0]);
}

describe('on SIGTERM', () => {
  it("the coordinators' leader hands over", async () => {
    const { coordinators, coordinator_leader: id, coordinator_term: term } = await cluster.settled();
    const { name } = coordinators.find((coordinator: any) => coordinator.id === id);
    const leader = cluster.coordinators.find((coordinator) => coordinator.name === name)!;
    expect(await terminate(leader)).toMatchObject({ handedOver: 1, kept: 0 });
    expect(await cluster.client.getCluster()).toMatchObject({ coordinator_term: Number(term) + 1 });
  });

  it('a node has given all its leaderships away when it ends, and no write fails', async () => {
    const [leaving, ...staying] = cluster.nodes;
    const ledger = await new Ledger(cluster.client, 'docs').create();
    const stopWriting = ledger.keepWriting(2);
    await eventually(() => ledger.acknowledged > 5);
    expect(await terminate(leaving!)).toMatchObject({ handedOver: 2, kept: 0 });
    const flags = await Promise.all(staying.map((node) => node.metric('nearcast_shard_leader')));
    expect(flags.flat().filter(Boolean)).toHaveLength(6);
    await stopWriting();
    expect(ledger.failures).toEqual([]);
    await ledger.expectIntact();
  });

  it('a node that nobody can succeed ends all the same', async () => {
    const last = cluster.nodes[2]!;
    await cluster.nodes[1]!.kill();
    await last.kill('SIGTERM');
    expect(last.process.exit).toMatchObject({ code: 0 });
  });
});
