/** These keep every step of parsing, planning and evaluating a row short, and its recursion shallow. */
export const QUERY_LIMITS = {
  statementBytes: 64 * 1024,
  /** Of parentheses and brackets. */
  nesting: 32,
  /** Of operators that are applied to each other's results. */
  height: 128,
  /** Names, operators and constants, counted wherever an alias or a BETWEEN repeats them. A list is one constant. */
  terms: 4096,
  /** Of all constants, counted at each use. */
  constantBytes: 4 << 20,
  columns: 256,
  joins: 8,
  links: 16,
  /** The values that operators and functions may go through for one row. */
  rowWorkBytes: 32 << 20,
} as const;
