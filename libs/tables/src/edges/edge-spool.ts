import type { FileHandle } from 'node:fs/promises';
import type { Input } from '../input/input';
import { readAt } from '../input/scratch';
import { jsonText } from '../json-text';
import type { PlacedEdge } from './edge';

const BLOCK_LENGTH = 2 ** 20;

/** Edges that wait for the points, in their order. All but the last block are on disk. */
export class EdgeSpool implements AsyncIterable<PlacedEdge> {
  count = 0;
  private file: FileHandle | undefined;
  private readonly blockBytes: number[] = [];
  private last: string[] = [];
  private lastLength = 0;

  constructor(private readonly input: Input) {}

  async add(edge: PlacedEdge): Promise<void> {
    const json = jsonText(edge);
    this.count++;
    this.last.push(json);
    if ((this.lastLength += json.length) < BLOCK_LENGTH) return;
    const block = Buffer.from(`[${this.last.join()}]`);
    [this.last, this.lastLength] = [[], 0];
    await (this.file ??= await this.input.scratch()).appendFile(block);
    this.blockBytes.push(block.length);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<PlacedEdge> {
    let position = 0;
    for (const bytes of this.blockBytes) {
      yield* JSON.parse(String(await readAt(this.file!, position, bytes))) as PlacedEdge[];
      position += bytes;
    }
    for (const json of this.last) yield JSON.parse(json) as PlacedEdge;
  }
}
