import { decodeStruct, type JsonObject, NO_BYTES } from '@nearcast/proto';
import { contentsOf, type Plan, pointDecoder, weigh } from '@nearcast/query';
import type { GraphReader } from '../graph/graph-reader';
import { type Hop, Neighbourhood } from '../graph/neighbourhood';
import { RowPacer } from './row-pacer';

/** A neighbourhood, and its points and edges as slots hold them. */
export class Area {
  readonly graph: Neighbourhood;
  readonly pacer: RowPacer;
  private readonly decode: ReturnType<typeof pointDecoder>;
  private readonly decoded = new Map<string | Hop, JsonObject>();

  constructor(
    { stepNeeds }: Plan,
    reader: GraphReader,
    private readonly charge: (bytes: number) => void,
  ) {
    this.graph = new Neighbourhood(reader, contentsOf(stepNeeds), charge);
    this.pacer = new RowPacer(reader.ground.call);
    this.decode = pointDecoder(stepNeeds);
  }

  point(id: string): JsonObject {
    return this.decoded.get(id) ?? this.keep(id, this.decode(this.graph.point(id)!));
  }

  edge(hop: Hop): JsonObject {
    const { from: source, label, to: target, properties = NO_BYTES } = hop.edge;
    return (
      this.decoded.get(hop) ?? this.keep(hop, { source, label, target, properties: decodeStruct(properties) })
    );
  }

  private keep(key: string | Hop, value: JsonObject): JsonObject {
    this.charge(weigh(value));
    this.decoded.set(key, value);
    return value;
  }
}
