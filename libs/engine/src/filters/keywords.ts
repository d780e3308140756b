/** A map entry, the head of a string and two array elements. */
const HEAP_BYTES_PER_KEYWORD = 72;

/** Numbers the distinct strings of a field. A string and its number are held for as long as they are used. */
export class Keywords {
  memoryBytes = 0;
  /** By code. */
  readonly strings: (string | undefined)[] = [];
  private readonly codes = new Map<string, number>();
  private readonly uses: number[] = [];
  private readonly freeCodes: number[] = [];

  codeOf(keyword: string): number | undefined {
    return this.codes.get(keyword);
  }

  /** Adds one use. */
  acquire(keyword: string): number {
    let code = this.codes.get(keyword);
    if (code === undefined) {
      code = this.freeCodes.pop() ?? this.strings.length;
      this.codes.set(keyword, code);
      this.strings[code] = keyword;
      this.uses[code] = 0;
      this.memoryBytes += bytesOf(keyword);
    }
    this.uses[code]!++;
    return code;
  }

  release(code: number): void {
    if (--this.uses[code]! > 0) return;
    const keyword = this.strings[code]!;
    this.codes.delete(keyword);
    this.strings[code] = undefined;
    this.freeCodes.push(code);
    this.memoryBytes -= bytesOf(keyword);
  }
}

function bytesOf(keyword: string): number {
  return HEAP_BYTES_PER_KEYWORD + (/[\u0100-\uffff]/.test(keyword) ? 2 : 1) * keyword.length;
}
