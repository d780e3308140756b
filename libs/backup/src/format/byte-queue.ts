/** Bytes that arrive in pieces of one size and leave in another. It copies only what spans two pieces. */
export class ByteQueue {
  length = 0;
  private readonly pieces: Buffer[] = [];

  push(piece: Buffer): void {
    this.pieces.push(piece);
    this.length += piece.length;
  }

  /** `bytes` is at most `length`. */
  take(bytes: number): Buffer {
    const taken: Buffer[] = [];
    for (let missing = bytes; missing > 0;) {
      const piece = this.pieces[0]!;
      taken.push(piece.subarray(0, missing));
      if (piece.length > missing) this.pieces[0] = piece.subarray(missing);
      else this.pieces.shift();
      missing -= piece.length;
    }
    this.length -= bytes;
    return taken.length === 1 ? taken[0]! : Buffer.concat(taken);
  }
}
