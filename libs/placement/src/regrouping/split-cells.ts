import { type Clustering, membersOf, VectorTable } from '@nearcast/engine';
import { concatenate } from '../concatenate';
import { drawCells } from '../draw-cells';
import type { Pacer } from '../pacer';
import { seededRandom } from '../random';
import { wantedCells } from '../training-needs';
import { heatOf } from './demand';
import { balanceOf, type CellState } from './plan-cells';

/** A shard's share of the points, and of the queries, should come in at least this many cells. */
const SIZE_PIECES = 8;
const HEAT_PIECES = 3;
const MOST_PIECES = 8;
const SAMPLES_A_PIECE = 6;
/** Splits stop at this many times the cells that training would draw, since every query is compared with every cell. */
const MOST_GROWTH = 2;

/** Centroids, and for each the cell that it is, or is a piece of. */
export interface Split {
  centroids: Float32Array;
  parents: number[];
}

/** Divides the cells that are too large or too hot for the shards to be evened out. Undefined if there are none. */
export async function splitCells(
  sample: VectorTable,
  { centroids, clusters }: Clustering,
  state: CellState,
  pacer: Pacer,
): Promise<Split | undefined> {
  const { dimension } = sample.space;
  const rowOf = ({ vectors }: VectorTable, row: number): Float32Array =>
    vectors.subarray(row * dimension, (row + 1) * dimension);
  const parents = Array.from({ length: centroids.rows }, (_, cell) => cell);
  const rows = parents.map((cell) => rowOf(centroids, cell));
  const mostCells = MOST_GROWTH * wantedCells(state.shards.length);
  const wanted = piecesWanted(state);
  const random = seededRandom(1);
  for (const cell of parents.toSorted((a, b) => wanted[b]! - wanted[a]!)) {
    const members = membersOf(clusters, cell);
    const supported = Math.floor(members.length / SAMPLES_A_PIECE);
    const count = Math.min(Math.ceil(wanted[cell]!), MOST_PIECES, supported, 1 + mostCells - rows.length);
    if (count < 2) continue;
    const vectors = concatenate(Array.from(members, (row) => rowOf(sample, row)));
    const own = await VectorTable.load(sample.space, vectors, pacer.interrupt);
    const pieces = (await drawCells(own, count, random, pacer)).centroids;
    if (pieces.rows < 2) continue;
    rows[cell] = rowOf(pieces, 0);
    for (let piece = 1; piece < pieces.rows; piece++) {
      rows.push(rowOf(pieces, piece));
      parents.push(cell);
    }
  }
  return rows.length > centroids.rows ? { centroids: concatenate(rows), parents } : undefined;
}

function piecesWanted(state: CellState): number[] {
  const { graph, shards, demand } = state;
  const { strain, isLoadUneven } = balanceOf(state);
  const points = graph.sizes.reduce((sum, size) => sum + size, 0);
  const heat = demand && isLoadUneven ? heatOf(demand, graph.sizes.length) : undefined;
  return Array.from(graph.sizes, (size, cell) => {
    const bySize = strain > 0 ? (SIZE_PIECES * size) / points : 0;
    return shards.length * Math.max(bySize, HEAT_PIECES * (heat?.[cell] ?? 0));
  });
}
