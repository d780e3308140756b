import { Inject, Injectable } from '@nestjs/common';
import { type Call, edgeBytes, LIMITS } from '@nearcast/platform';
import type {
  Degree,
  GetDegreesRequest,
  GetDegreesResponse,
  ListEdgesRequest,
  ListEdgesResponse,
} from '@nearcast/proto';
import type { Edge, ReadGraphResponse } from '@nearcast/proto/internal';
import { allSettled } from '../calls/all-settled';
import { Directory } from '../directory/directory';
import { Homes } from '../directory/homes';
import { Cursors } from '../paging/cursor';
import { mergePages, type Page, parseLimit } from '../paging/merge-pages';
import { fingerprintOf } from '../points/fingerprint';
import { checkIds, checkShortText, eventualOf } from '../validation/fields';
import { parseAskedLabels } from '../validation/labels';
import { quote, Refusal } from '../validation/refusal';
import { tenantOf } from '../validation/tenant';
import { hasBothEnds, publicEdge } from './edges';
import { type Follow, GraphReader, NO_CONTENTS, noStats } from './graph-reader';

/** Lists and counts edges. Both read the ends too, since those decide whether an edge exists. */
@Injectable()
export class EdgeReader {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
  ) {}

  list(request: ListEdgesRequest, call: Call): Promise<ListEdgesResponse> {
    const { id, direction = 'outgoing' } = request;
    checkShortText('id', id);
    if (id === '' && request.direction !== undefined)
      throw new Refusal('direction is set, but needs the id of a point');
    const limit = parseLimit(request.limit);
    return this.withReader(request, call, async (reader, labels) => {
      const cursors = new Cursors(
        `the edges of collection ${quote(request.collection)} with this tenant, id, direction and labels`,
        fingerprintOf(['edges', request.collection, request.tenant, id, direction, labels.toSorted()]),
      );
      const { key: after } = cursors.decode(request.cursor);
      const follow: Follow = { direction, labels, withProperties: true };
      const requests =
        id === '' ? reader.requestsForAll(follow) : reader.requests([], NO_CONTENTS, [id], follow);
      // One beyond the limit tells whether there are more.
      const answers = await allSettled(
        requests.map((one) => reader.page({ ...one, after, limit: limit + 1, withKeys: true })),
      );
      const page = mergePages(
        answers.map((answer) => toPage(answer, direction === 'both')),
        limit,
      );
      const edges = page.items.flatMap(({ value }) => value ?? []);
      const ends = await reader.points(edges.flatMap(({ from, to }) => [from, to]));
      return {
        edges: edges.filter((edge) => hasBothEnds(edge, ends)).map((edge) => publicEdge(edge)),
        nextCursor: cursors.next(page),
      };
    });
  }

  degrees(request: GetDegreesRequest, call: Call): Promise<GetDegreesResponse> {
    checkIds(request.ids, 'ids', LIMITS.results);
    return this.withReader(request, call, async (reader, labels) => {
      const points = await reader.points(request.ids);
      const ids = [...new Set(request.ids)].filter((id) => points.has(id));
      const degrees = new Map(ids.map((id): [string, Degree] => [id, { id, outgoing: 0, incoming: 0 }]));
      const requests = reader.requests([], NO_CONTENTS, ids, {
        direction: 'both',
        labels,
        withProperties: false,
      });
      await reader.round(requests, async ({ outgoing, incoming }) => {
        const ends = await reader.points([...outgoing, ...incoming].flatMap(({ from, to }) => [from, to]));
        for (const edge of outgoing) if (hasBothEnds(edge, ends)) degrees.get(edge.from)!.outgoing++;
        for (const edge of incoming) if (hasBothEnds(edge, ends)) degrees.get(edge.to)!.incoming++;
      });
      return { degrees: [...degrees.values()] };
    });
  }

  private withReader<T>(
    request: ListEdgesRequest | GetDegreesRequest,
    call: Call,
    work: (reader: GraphReader, labels: string[]) => Promise<T>,
  ): Promise<T> {
    const eventual = eventualOf(request);
    return this.directory.withCollection(request.collection, call, async (view) => {
      const tenant = tenantOf('tenant', request.tenant, view.spec);
      const reader = new GraphReader({ homes: this.homes, view, tenant, eventual, call, stats: noStats() });
      return work(reader, parseAskedLabels('labels', request.labels, 'edge_labels', view.spec));
    });
  }
}

/** An item without an edge only holds a place: the second sight of a loop, or how far a shard has looked. */
function toPage(
  { outgoing, incoming, keys, next }: ReadGraphResponse,
  isBoth: boolean,
): Page<Edge | undefined> {
  const edges = [
    ...outgoing,
    ...incoming.map((edge) => (isBoth && edge.from === edge.to ? undefined : edge)),
  ];
  const items = edges.map((value, nth) => ({
    key: keys[nth]!,
    name: '',
    value,
    bytes: value ? edgeBytes(value) : 0,
  }));
  if (next && (items.length === 0 || Buffer.compare(next, keys.at(-1)!) > 0))
    items.push({ key: next, name: '', value: undefined, bytes: 0 });
  return { items, more: next !== undefined };
}
