import { SLOT_COUNT, slotOf, SlotSet } from '@nearcast/placement';
import { type Api, birthOf, Call, LocalNetwork, ShardLinks } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { type GetBirthsRequest, ShardControlService, Topology } from '@nearcast/proto/internal';
import { pages } from '@nearcast/store';
import { getBirths } from '../graph/births';
import { Homes } from '../graph/homes';
import { Pruner } from '../graph/pruner';
import { get } from '../replica/reads';
import { deliver } from '../replica/writes';
import { COLLECTION, targetOf } from '../simulation/collection';
import { edgeRows, lineOf, type Operation } from './edges';
import { LoneShard } from './lone-shard';

const slotOfKey = (key: string) => slotOf(`collection ${COLLECTION}`, key);

/** Two lone shards that reach each other, with their pruners and as much of a router as edges need. */
export class ShardPair {
  readonly call = new Call();
  readonly pruners: Pruner[];
  readonly topology: Topology;
  /** Runs before a shard's answer about births goes back. */
  onBirths: (request: GetBirthsRequest) => Promise<void> = () => Promise.resolve();

  private constructor(readonly shards: LoneShard[]) {
    const network = new LocalNetwork();
    const births: Pick<Api<typeof ShardControlService>, 'getBirths'> = {
      getBirths: async (request, call) => {
        const answer = await getBirths(shards[request.target.address.shard]!.replica, request, call);
        await this.onBirths(request);
        return answer;
      },
    };
    network.serve(ShardControlService, births as Api<typeof ShardControlService>);
    const first = shards[0]!.replica.machine.view.slots.owned;
    this.topology = {
      ...Topology.decode(NO_BYTES),
      nodes: [{ id: 'a', address: network.address }],
      shards: shards.map(({ id }) => ({ id, replicas: ['a'], leaving: [], rebuilding: [] })),
      slotOwners: Array.from({ length: SLOT_COUNT }, (_, slot) => Number(!first.has(slot))),
      nextShardId: 2,
    } as unknown as Topology;
    const homes = new Homes(new ShardLinks(network, () => this.topology), () => this.topology);
    this.pruners = shards.map(({ replica }) => new Pruner(replica, homes));
    for (const shard of shards) {
      shard.deliver = async (to, rows, call) => {
        await deliver(shards[to]!.replica, { address: targetOf(to).address, source: shard.id, rows }, call);
      };
    }
  }

  /** @param first The slots of shard 0. */
  static async open(first = new SlotSet([0, SLOT_COUNT / 2])) {
    const slots = [first, SlotSet.ALL.minus(first)];
    return new ShardPair(await Promise.all(slots.map((owned, id) => LoneShard.open({}, id, owned))));
  }

  homeOf(key: string): LoneShard {
    return this.shards.find(({ replica }) => replica.machine.view.slots.owned.has(slotOfKey(key)))!;
  }

  /** Names whose home is one shard. */
  keys(stem: string, shard: number, count = 1): string[] {
    const keys: string[] = [];
    for (let nth = 0; keys.length < count; nth++)
      if (this.homeOf(`${stem}${nth}`).id === shard) keys.push(`${stem}${nth}`);
    return keys;
  }

  pass(ms: number) {
    for (const { clock } of this.shards) clock.pass(ms);
  }

  async births(tenant: string, ids: string[]): Promise<Map<string, number>> {
    const births = new Map<string, number>();
    for (const shard of this.shards) {
      const here = ids.filter((id) => this.homeOf(tenant || id) === shard);
      if (here.length === 0) continue;
      const request = { target: shard.target(tenant), ids: here, withPayload: false, withVector: false };
      for (const point of (await get(shard.replica, request, this.call)).points)
        births.set(point.id, birthOf(point));
    }
    return births;
  }

  async write(tenant: string, operation: Operation) {
    if (tenant !== '') {
      await this.homeOf(tenant).write(tenant, operation);
      return;
    }
    for (const shard of this.shards) {
      const share = await this.shareOf(operation, (id) => this.homeOf(id) === shard);
      if (Object.values(share.value).flat().length > 0) await shard.write('', share);
    }
  }

  /** Every row by source, and those whose ends exist. */
  async edges(tenant: string) {
    const rows = (
      await Promise.all(this.shards.map(({ replica }) => edgeRows(replica.machine, tenant)))
    ).flat();
    const births = await this.births(tenant, [...new Set(rows.flatMap(({ from, to }) => [from, to]))]);
    const living = rows.filter(
      ({ from, to, fromBirth, toBirth }) => births.get(from) === fromBirth && births.get(to) === toBirth,
    );
    return { stored: rows.map(lineOf).sort(), living: living.map(lineOf).sort() };
  }

  async tend() {
    for (const pruner of this.pruners) await pruner.tend(this.call);
  }

  /** What the first step of a purge does, and the sweep. */
  async settle() {
    for (const { replica, id } of this.shards) {
      await replica.settle(this.call);
      await this.pruners[id]!.finish(this.call);
      await replica.settle(this.call);
    }
    for (const { replica } of this.shards) await replica.machine.sweepAll();
  }

  async hasText(text: string): Promise<boolean> {
    for (const { state } of this.shards.map(({ replica }) => replica.machine)) {
      for await (const page of pages(state.store, state.rows.range(), { rows: 4096 }))
        if (page.some(({ key, value }) => key.includes(text) || value.includes(text))) return true;
    }
    return false;
  }

  async close() {
    await Promise.all(this.shards.map((shard) => shard.close()));
  }

  private async shareOf(operation: Operation, isHere: (id: string) => boolean): Promise<Operation> {
    if (operation.case === 'delete')
      return { ...operation, value: { ids: operation.value.ids.filter(isHere) } };
    if (operation.case === 'upsert')
      return { ...operation, value: { points: operation.value.points.filter(({ id }) => isHere(id)) } };
    if (operation.case !== 'addEdges' && operation.case !== 'removeEdges') throw new Error('not routed');
    const edges = operation.value.edges.filter(({ from }) => isHere(from));
    const births = await this.births('', [...new Set(edges.map(({ to }) => to))]);
    const read = edges.map((edge) => ({ ...edge, toBirth: edge.toBirth || (births.get(edge.to) ?? 0) }));
    return { ...operation, value: { edges: read } };
  }
}
