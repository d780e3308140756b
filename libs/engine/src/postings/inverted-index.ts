import { Arena, ARRAY_OVERHEAD_BYTES } from './arena';
import { Dictionary, NO_TERM } from './dictionary';
import { VarintWriter } from './encoding';
import { PostingLists, type Traits } from './posting-lists';
import { Rows } from './rows';

// The columns of a document. Its bytes are a term's number and a value for each of its postings.
const ADDRESS = 0;
/** 0 for a slot without a document. */
const BYTES = 1;
const LENGTH = 2;

/** The objects and the five tables of an index that is not empty. */
const FIXED_BYTES = 1300 + 5 * ARRAY_OVERHEAD_BYTES;

/** What one point adds to an index. Invariant: the terms are distinct, and each has a uint32 value. */
export interface Document<Term> {
  terms: readonly Term[];
  values: ArrayLike<number>;
  length: number;
}

/** Work that pauses learns here what happened meanwhile. */
export interface Watcher {
  slotWritten?(slot: number): void;
  /** The number may now be given to another term. */
  termDeleted?(term: number): void;
}

interface Tables {
  arena: Arena;
  dictionary: Dictionary;
  lists: PostingLists;
  documents: Rows;
}

const row = new VarintWriter();

/**
 * Postings by term, and the same postings by slot. The second copy lets a document be removed without its text,
 * at once, so every count is that of the live documents. A term goes with its last posting.
 */
export class InvertedIndex {
  /** Absent while there is no term. */
  private tables: Tables | undefined;
  private watchers: readonly Watcher[] = [];
  documentCount = 0;
  totalLength = 0;
  /** Rises with every change. Term numbers and blocks are valid while it stays. */
  revision = 0;

  constructor(private readonly traits: Traits) {}

  get memoryBytes(): number {
    if (!this.tables) return 0;
    const { arena, dictionary, lists, documents } = this.tables;
    return (
      FIXED_BYTES + arena.memoryBytes + dictionary.memoryBytes + lists.memoryBytes + documents.memoryBytes
    );
  }

  /** Every document has a slot below this. */
  get slotCount(): number {
    return this.tables?.documents.count ?? 0;
  }

  /** Every term has a number below this. */
  get termCount(): number {
    return this.tables?.dictionary.termCount ?? 0;
  }

  /** Only for a term that `find` has found. */
  get lists(): PostingLists {
    return this.tables!.lists;
  }

  find(key: string): number {
    return this.tables?.dictionary.find(key) ?? NO_TERM;
  }

  keyOf(term: number): string {
    return this.tables!.dictionary.keyOf(term);
  }

  /** How many documents have the term. */
  frequencyOf(key: string): number {
    const term = this.find(key);
    return term === NO_TERM ? 0 : this.lists.lengthOf(term);
  }

  lengthAt(slot: number): number {
    return this.tables!.documents.get(slot, LENGTH);
  }

  /** Removing a document takes about a millisecond for every 3 KiB of this. */
  bytesAt(slot: number): number {
    return this.tables?.documents.get(slot, BYTES) ?? 0;
  }

  documentAt(slot: number): Document<number> | undefined {
    const bytes = this.bytesAt(slot);
    if (!this.tables || bytes === 0) return undefined;
    const reader = this.tables.arena.read(this.tables.documents.get(slot, ADDRESS));
    const terms: number[] = [];
    const values: number[] = [];
    for (const end = reader.offset + bytes; reader.offset < end;) {
      terms.push(reader.next());
      values.push(reader.next());
    }
    return { terms, values, length: this.lengthAt(slot) };
  }

  /** Returns the function that ends the watch. */
  watch(watcher: Watcher): () => void {
    this.watchers = [...this.watchers, watcher];
    return () => (this.watchers = this.watchers.filter((other) => other !== watcher));
  }

  /** Replaces what the slot had. A document without terms leaves it empty. */
  put(slot: number, document: Document<string> | undefined): void {
    for (const watcher of this.watchers) watcher.slotWritten?.(slot);
    const old = this.documentAt(slot);
    if (old && document && this.isSame(old, document)) return;
    if (old) this.erase(slot, old);
    if (!document || document.terms.length === 0) return;
    this.add(slot, { ...document, terms: document.terms.map((key) => this.define(key)) });
  }

  /** The caller must give the term a posting, or call `deleteIfUnused`, before the index is read. */
  define(key: string): number {
    return (this.tables ??= this.createTables()).dictionary.findOrAdd(key);
  }

  /** The slot must be empty, and the document must have a term. */
  add(slot: number, { terms, values, length }: Document<number>): void {
    const { arena, lists, documents } = this.tables!;
    row.clear();
    for (let i = 0; i < terms.length; i++) row.add(terms[i]!).add(values[i]!);
    documents.reach(slot);
    documents.set(slot, ADDRESS, arena.store(row));
    documents.set(slot, BYTES, row.length);
    documents.set(slot, LENGTH, length);
    for (let i = 0; i < terms.length; i++) lists.add(terms[i]!, slot, values[i]!);
    this.documentCount++;
    this.totalLength += length;
    this.revision++;
  }

  deleteIfUnused(term: number): void {
    if (!this.tables?.dictionary.has(term) || this.lists.lengthOf(term) > 0) return;
    this.tables.dictionary.delete(term);
    for (const watcher of this.watchers) watcher.termDeleted?.(term);
  }

  private erase(slot: number, { terms, length }: Document<number>): void {
    const { arena, lists, documents } = this.tables!;
    for (const term of terms) {
      lists.remove(term, slot);
      this.deleteIfUnused(term);
    }
    arena.free(documents.get(slot, ADDRESS), documents.get(slot, BYTES));
    documents.set(slot, BYTES, 0);
    this.totalLength -= length;
    this.revision++;
    if (--this.documentCount === 0) this.tables = undefined;
  }

  /** Most updates change another field of the point. */
  private isSame(old: Document<number>, { terms, values, length }: Document<string>): boolean {
    if (old.length !== length || old.terms.length !== terms.length) return false;
    return terms.every((key, i) => old.values[i] === values[i] && old.terms[i] === this.find(key));
  }

  private createTables(): Tables {
    const arena = new Arena();
    const documents = new Rows(3);
    const lists = new PostingLists(arena, this.traits, (slot) => documents.get(slot, LENGTH));
    return { arena, dictionary: new Dictionary(arena), lists, documents };
  }
}
