import type { ReactNode } from 'react';
import { useParameters } from './address';

export interface Column<Row> {
  title: string;
  /** `actions` has its title only for screen readers, and `text` takes the width that is left. */
  kind?: 'number' | 'name' | 'text' | 'actions';
  cell: (row: Row, index: number) => ReactNode;
}

interface TableProps<Row> {
  label: string;
  rows: readonly Row[];
  keyOf: (row: Row, index: number) => string | number;
  /** `false` stands for a column that is left out. */
  columns: (Column<Row> | false)[];
}

export function Table<Row>({ label, rows, keyOf, columns }: TableProps<Row>): ReactNode {
  const shown = columns.filter((column) => column !== false);
  return (
    <div className="table" tabIndex={0} role="group" aria-label={`Table of ${label.toLowerCase()}`}>
      <table aria-label={label}>
        <thead>
          <tr>
            {shown.map(({ title, kind }) => (
              <th key={title} className={kind} scope="col">
                <span className={kind === 'actions' ? 'unseen' : undefined}>{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={keyOf(row, index)}>
              {shown.map(({ title, kind, cell }) => (
                <td key={title} className={kind}>
                  {cell(row, index)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** A cursor leads only forward, so the address keeps those of all the pages before. */
export function useCursors(): string[] {
  const [{ pages }] = useParameters();
  return pages?.split(' ') ?? [];
}

export function Pager({ nextCursor }: { nextCursor: string }): ReactNode {
  const cursors = useCursors();
  const [, change] = useParameters();
  if (cursors.length === 0 && nextCursor === '') return null;
  const turnTo = (trail: string[]): void => change({ pages: trail.join(' ') });
  return (
    <nav className="pager" aria-label="Pages">
      <span className="muted">Page {cursors.length + 1}</span>
      <button disabled={cursors.length === 0} onClick={() => turnTo(cursors.slice(0, -1))}>
        Previous
      </button>
      <button disabled={nextCursor === ''} onClick={() => turnTo([...cursors, nextCursor])}>
        Next
      </button>
    </nav>
  );
}
