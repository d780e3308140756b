import { createHash } from 'node:crypto';
import { Inject, Injectable } from '@nestjs/common';
import { birthOf, type Call, edgeBytes, LIMITS } from '@nearcast/platform';
import {
  type AddEdgesRequest,
  type AddEdgesResponse,
  type Edge,
  NO_BYTES,
  type RemoveEdgesRequest,
  type RemoveEdgesResponse,
} from '@nearcast/proto';
import type { CollectionSpec, EdgeWrite } from '@nearcast/proto/internal';
import { Pacer, type Steps } from '../calls/pacer';
import { Directory } from '../directory/directory';
import { Homes, type WritePart } from '../directory/homes';
import { fingerprintOf } from '../points/fingerprint';
import { sortedStruct } from '../points/sorted-struct';
import { checkCount, checkId, checkObject, requestIdOf } from '../validation/fields';
import { checkAllowed, checkLabel, labelsOf } from '../validation/labels';
import { placed, quote, Refusal } from '../validation/refusal';
import { tenantOf } from '../validation/tenant';
import { GraphReader, NO_CONTENTS, noStats } from './graph-reader';

type Kind = 'addEdges' | 'removeEdges';

/** A payload may be 1 MiB, and a reply 128 MiB. */
const PAYLOADS_A_READ = 100;

@Injectable()
export class EdgeWriter {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
  ) {}

  async add(request: AddEdgesRequest, call: Call): Promise<AddEdgesResponse> {
    await this.write('addEdges', request, call);
    return { added: request.edges.length };
  }

  async remove(request: RemoveEdgesRequest, call: Call): Promise<RemoveEdgesResponse> {
    return { removed: await this.write('removeEdges', request, call) };
  }

  /** Resolves with the number of edges that were removed. */
  private write(kind: Kind, request: AddEdgesRequest, call: Call): Promise<number> {
    const { homes } = this;
    const requestId = requestIdOf(request);
    return this.directory.withCollection(request.collection, call, async (view) => {
      const tenant = tenantOf('tenant', request.tenant, view.spec);
      const pacer = new Pacer(call);
      const edges = await pacer.run(parseEdges(kind, request.edges, view.spec));
      const fingerprint =
        request.requestId === '' ? NO_BYTES : await pacer.run(edgesFingerprint(kind, edges));
      const reader = new GraphReader({ homes, view, tenant, eventual: undefined, call, stats: noStats() });
      if (kind === 'addEdges') await checkEndLabels(edges, reader);
      const byHome = [...view.byHome(tenant, edges, ({ from }) => from)];
      // A whole tenant's shard has both ends, and looks at them as it applies the write.
      const ends =
        tenant !== '' ? undefined : await reader.points(edges.flatMap(({ from, to }) => [from, to]));
      for (const edge of edges) edge.toBirth = ends?.has(edge.to) ? birthOf(ends.get(edge.to)!) : 0;
      const send = (shares: typeof byHome): Promise<number> => {
        const parts = shares.map(([shard, some]): WritePart => ({
          target: view.target(shard, tenant),
          operation: { case: kind, value: { edges: some } },
          bytes: some.reduce((sum, edge) => sum + edgeBytes(edge), 0),
        }));
        return homes.delete(parts, { requestId, fingerprint }, call);
      };
      const lacking =
        kind === 'addEdges' && ends && edges.find(({ from, to }) => !ends.has(from) || !ends.has(to));
      if (!lacking) return send(byHome);
      // That edge's home refuses its part before any other is written, unless it recalls that this request has succeeded.
      const home = view.shardOf(lacking.from);
      await send(byHome.filter(([shard]) => shard === home));
      return send(byHome.filter(([shard]) => shard !== home));
    });
  }
}

function* parseEdges(kind: Kind, edges: readonly Edge[], spec: CollectionSpec): Steps<EdgeWrite[]> {
  checkCount('edges', edges.length);
  const writes: EdgeWrite[] = [];
  for (const [position, { source: from, label, target: to, properties }] of edges.entries()) {
    try {
      checkId(from, 'source');
      checkId(to, 'target');
      checkLabel('label', label);
      if (kind === 'addEdges') checkAllowed('label', label, 'edge_labels', spec);
      if (properties !== undefined) checkObject('properties', properties, LIMITS.propertiesBytes);
    } catch (error) {
      throw placed(error, 'edges', position);
    }
    writes.push({
      from,
      label,
      to,
      properties: properties?.length ? properties : undefined,
      toBirth: 0,
      position,
    });
    yield;
  }
  return writes;
}

function* edgesFingerprint(kind: Kind, edges: readonly EdgeWrite[]): Steps<Uint8Array> {
  const hash = createHash('sha256');
  for (const { from, label, to, properties } of edges) {
    const sorted = yield* sortedStruct(properties);
    hash.update(JSON.stringify([from, label, to, sorted.length])).update(sorted);
    yield;
  }
  return fingerprintOf([kind], hash.digest());
}

/** An end that does not exist is left for its shard to refuse. */
async function checkEndLabels(edges: readonly EdgeWrite[], reader: GraphReader): Promise<void> {
  const { spec } = reader.ground.view;
  const rules = new Map(spec.settings.graphSchema?.edgeLabels.map((rule) => [rule.name, rule]));
  const demands = edges.flatMap(({ from, label, to, position }) =>
    [
      { end: 'source', id: from, label, position, wanted: rules.get(label)?.sourceLabels ?? [] },
      { end: 'target', id: to, label, position, wanted: rules.get(label)?.targetLabels ?? [] },
    ].filter(({ wanted }) => wanted.length > 0),
  );
  const ids = [...new Set(demands.map(({ id }) => id))];
  const labels = new Map<string, ReturnType<typeof labelsOf>>();
  while (ids.length > 0) {
    const points = await reader.points(ids.splice(-PAYLOADS_A_READ), { ...NO_CONTENTS, withPayload: true });
    for (const [id, { payload }] of points) labels.set(id, labelsOf(payload));
  }
  for (const { end, id, label, position, wanted } of demands) {
    if (!labels.has(id) || wanted.some((one) => labels.get(id)!.includes(one))) continue;
    const problem = `the ${end} of ${quote(label)} needs one of the labels ${JSON.stringify(wanted)}, and ${quote(id)} has none`;
    throw new Refusal(`edges[${position}]: ${problem}`, true);
  }
}
