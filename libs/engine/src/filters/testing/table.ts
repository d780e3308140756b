import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { encodeStruct, type JsonObject } from '@nearcast/proto';
import { Attributes } from '../../attributes';
import { engineAddon, type NativeRuntime } from '../../native';
import { NO_NODE, PointTable } from '../../point-table';
import type { PartitionSettings, PayloadIndex } from '../../types';
import { groupsOf } from '../bitmap';
import { parseFilter } from '../parse';
import { passing } from '../evaluate';
import type { Matches } from '../matches';
import { runAtOnce } from '../steps';

export type Schema = Partial<Pick<PartitionSettings, 'payloadIndexes' | 'textFields' | 'ranksTerms'>>;

export const NO_CHECK = () => undefined;

export function settingsOf(schema: Schema) {
  return { payloadIndexes: [], textFields: [], ranksTerms: true, ...schema };
}

export function indexesOf(paths: string[], ...types: PayloadIndex['type'][]): PayloadIndex[] {
  return paths.flatMap((path) => types.map((type) => ({ path, type })));
}

/** The positions of the payloads that match, by the filter language alone: no table, index or cache. */
export function matchingRows(filter: JsonObject, rows: JsonObject[], schema: Schema = {}): number[] {
  const condition = runAtOnce(parseFilter(encodeStruct(filter), settingsOf(schema)));
  return runAtOnce(passing(condition, rows, [...rows.keys()]));
}

let shared: { folder: string; runtime: NativeRuntime } | undefined;

/** A real point table with its attributes, and the same payloads in a Map. */
export class Table {
  readonly points: PointTable;
  readonly payloads = new Map<string, JsonObject>();
  attributes: Attributes;
  private version = 0;

  constructor(
    public schema: Schema = {},
    payloads: JsonObject[] = [],
  ) {
    if (!shared) {
      const folder = mkdtempSync(join(tmpdir(), 'nearcast-filters-'));
      shared = { folder, runtime: new (engineAddon().Runtime)(folder, 1) };
    }
    this.points = new PointTable(shared.runtime);
    this.attributes = new Attributes(this.points, settingsOf(schema));
    payloads.forEach((payload, i) => this.put(`p${i}`, payload));
  }

  /** For afterAll. */
  static closeAll = (): void => {
    shared?.runtime.close();
    if (shared) rmSync(shared.folder, { recursive: true });
    shared = undefined;
  };

  configure(schema: Schema): void {
    this.attributes.configure(settingsOf((this.schema = schema)));
  }

  put(id: string, payload: JsonObject): void {
    const point = {
      id,
      version: ++this.version,
      vector: new Float32Array(0),
      payload: encodeStruct(payload),
    };
    this.points.write([{ ...point, node: NO_NODE }], (slot) => this.attributes.put(slot, point));
    this.payloads.set(id, payload);
  }

  delete(id: string): void {
    this.points.write([id], (slot) => this.attributes.remove(slot));
    this.payloads.delete(id);
  }

  async build(): Promise<this> {
    for (let step; (step = this.attributes.dueStep());) await step(NO_CHECK);
    return this;
  }

  match(filter: JsonObject): Matches {
    return runAtOnce(this.attributes.match(encodeStruct(filter)));
  }

  idsOf({ bits }: Matches): string[] {
    return [...groupsOf(bits)]
      .flat()
      .map((slot) => this.points.idAt(slot)!)
      .sort();
  }

  found(filter: JsonObject): string[] {
    return this.idsOf(this.match(filter));
  }

  expected(filter: JsonObject): string[] {
    const ids = [...this.payloads.keys()];
    return matchingRows(filter, [...this.payloads.values()], this.schema)
      .map((position) => ids[position]!)
      .sort();
  }
}
