import { Arena } from '../postings/arena';
import { Dictionary, NO_TERM } from '../postings/dictionary';
import { Rows } from '../postings/rows';

/** Numbers the distinct strings of a field. A string and its code are held for as long as they are used. */
export class Keywords {
  private readonly arena = new Arena();
  private readonly dictionary = new Dictionary(this.arena);
  private readonly uses = new Rows(1);

  get memoryBytes(): number {
    return this.arena.memoryBytes + this.dictionary.memoryBytes + this.uses.memoryBytes;
  }

  codeOf(keyword: string): number | undefined {
    const code = this.dictionary.find(keyword);
    return code === NO_TERM ? undefined : code;
  }

  keywordOf(code: number): string {
    return this.dictionary.keyOf(code);
  }

  /** All keywords, in groups. Writes may come between two groups. */
  *groups(size: number): Iterable<string[]> {
    for (let from = 0; from < this.dictionary.termCount; from += size) {
      const group: string[] = [];
      for (let code = from; code < from + size; code++)
        if (this.dictionary.has(code)) group.push(this.keywordOf(code));
      yield group;
    }
  }

  /** Adds one use. */
  acquire(keyword: string): number {
    const code = this.dictionary.findOrAdd(keyword);
    this.uses.reach(code);
    this.retain(code);
    return code;
  }

  retain(code: number): void {
    this.uses.set(code, 0, this.uses.get(code, 0) + 1);
  }

  release(code: number): void {
    const uses = this.uses.get(code, 0) - 1;
    this.uses.set(code, 0, uses);
    if (uses === 0) this.dictionary.delete(code);
  }
}
