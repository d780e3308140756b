import stringWidth from 'string-width';

const GRAPHEMES = new Intl.Segmenter();
/** Bounds the work on a long text, even one of marks that take no room. */
const UNITS_A_COLUMN = 8;

/** Cuts a printable line to so many columns of a terminal, of which a Chinese character or an emoji takes two. */
export function clip(line: string, columns: number): string {
  const start = line.slice(0, UNITS_A_COLUMN * columns);
  if (start === line && stringWidth(line) <= columns) return line;
  let [kept, width] = ['', 1];
  for (const { segment } of GRAPHEMES.segment(start)) {
    if ((width += stringWidth(segment)) > columns) break;
    kept += segment;
  }
  return `${kept}…`;
}
