import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { IndexContext } from '../context';
import { engineAddon } from '../native';
import { appendFrames, FrameReader } from '../packs/frames';
import { PackFile } from '../packs/pack-file';
import { type IndexRequest, resumeSearch, searchIndex } from '../planner';
import { rebuild } from '../rebuild';
import { tuneIndex } from '../tuning';
import type { Backend, IndexSettings } from '../types';
import { remapVectors, restoreVectors, saveVectors } from '../vector-checkpoint';
import { NO_MODEL, VectorIndex } from '../vector-index';

export interface Block {
  file: PackFile;
  offset: number;
  bytes: number;
  seed: number;
}

const DEFAULTS: IndexSettings = {
  dimension: 16,
  metric: 'euclidean',
  type: 'hnsw',
  m: 8,
  efConstruction: 24,
  quantization: 'int8',
};
const NEVER = (): void => undefined;

/** One index with real pack files and scratch space, and no partition around it to do things unasked. */
export class IndexRig {
  private static readonly opened: IndexRig[] = [];
  index: VectorIndex;
  /** The node of each vector that was added, through rebuilds. */
  nodes: number[] = [];
  private readonly files: PackFile[] = [];

  private constructor(
    readonly context: IndexContext,
    public settings: IndexSettings,
  ) {
    this.index = new VectorIndex(context, { settings, hasGraph: false, model: NO_MODEL, chosenAtNodes: 0 });
  }

  static async open(settings: Partial<IndexSettings> = {}, backend: Backend = 'native'): Promise<IndexRig> {
    const scratchFolder = await mkdtemp(join(tmpdir(), 'nearcast-index-'));
    const runtime = new (engineAddon().Runtime)(scratchFolder, 2);
    const rig = new IndexRig({ runtime, backend, scratchFolder }, { ...DEFAULTS, ...settings });
    IndexRig.opened.push(rig);
    return rig;
  }

  /** For afterEach. */
  static closeAll = async (): Promise<void> => {
    for (const { index, files, context } of IndexRig.opened.splice(0)) {
      await index.nodes.dispose();
      await Promise.all(files.map((file) => file.release()));
      context.runtime.close();
      await rm(context.scratchFolder, { recursive: true });
    }
  };

  add(vectors: Float32Array[]): void {
    for (const node of this.index.add(vectors)) this.nodes.push(node);
  }

  async replaceIndex(successor: VectorIndex): Promise<void> {
    const old = this.index;
    const renumbered = successor.nodes.takeOver(old.nodes);
    this.nodes = this.nodes.map((node) => renumbered[node] ?? node);
    this.index = successor;
    await old.nodes.dispose();
  }

  async rebuild(change: Partial<IndexSettings> = {}): Promise<void> {
    this.settings = { ...this.settings, ...change };
    await rebuild(this.context, this, this.settings, NEVER);
    await this.link();
  }

  async link(): Promise<void> {
    while (this.index.tail > 0) await this.index.link();
  }

  tune(): Promise<void> {
    return tuneIndex(this.index, NEVER);
  }

  async newFile(): Promise<PackFile> {
    this.files.push(await PackFile.create(this.context.scratchFolder, this.files.length + 1));
    return this.files.at(-1)!;
  }

  pathOf({ file }: Block): string {
    return join(this.context.scratchFolder, `${String(file.number).padStart(6, '0')}.pack`);
  }

  async save(): Promise<Block> {
    const file = this.files.at(-1) ?? (await this.newFile());
    const offset = file.size;
    await appendFrames(file, offset, saveVectors(this.index, NEVER).frames);
    return { file, offset, bytes: file.size - offset, seed: offset };
  }

  /** A second index, for the caller to dispose. */
  read(block: Block): Promise<VectorIndex> {
    return restoreVectors(this.context, new FrameReader(block.file, block, NEVER), this.settings);
  }

  async restore(block: Block): Promise<void> {
    const old = this.index;
    this.index = await this.read(block);
    await old.nodes.dispose();
  }

  remap(block: Block): Promise<boolean> {
    return remapVectors(this.index, new FrameReader(block.file, block, NEVER));
  }

  /** The first k results. */
  search(request: IndexRequest): { node: number; key: number }[] {
    const room = new Float64Array(4 * request.k);
    const outcome = searchIndex(this.index, request, room);
    let pairs: Float64Array | undefined = outcome < 0 ? undefined : room.subarray(0, 2 * outcome);
    while (!pairs) pairs = resumeSearch(this.index, request, outcome);
    if (outcome < 0) this.index.nodes.abandon(outcome);
    const length = Math.min(request.k, pairs.length / 2);
    return Array.from({ length }, (_, i) => ({ node: pairs[2 * i]!, key: pairs[2 * i + 1]! }));
  }
}
