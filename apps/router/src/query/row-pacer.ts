import { Pacer, SLICE_MS } from '../calls/pacer';

/** Reads the clock at every step, since one row of large values may take a whole slice. */
export class RowPacer extends Pacer {
  protected override sliceEndMs = performance.now() + SLICE_MS;

  override due(): boolean {
    return performance.now() >= this.sliceEndMs;
  }
}
