/** Lays out one sample, and then places vectors in it. Orders run in turn, so placing waits for the layout. */
import { type Geometry, type Position, Projection } from './projection';

export type Order =
  | { kind: 'lay-out'; vectors: Float32Array[]; geometry: Geometry; axes: 2 | 3 }
  | { kind: 'place'; vectors: Float32Array[]; reply: MessagePort };

export interface Layout {
  positions: Position[];
  /** From 0 to 1. */
  progress: number;
}

let projection: Projection;

addEventListener('message', ({ data: order }: MessageEvent<Order>) => {
  if (order.kind === 'place') {
    order.reply.postMessage(order.vectors.map((vector) => projection.place(vector)));
    return;
  }
  projection = new Projection(order.vectors, order.geometry);
  for (const progress of projection.layOut(order.axes))
    postMessage({ positions: projection.positions, progress } satisfies Layout);
});
