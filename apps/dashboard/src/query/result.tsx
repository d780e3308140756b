import type { Payload } from '@nearcast/client';
import type { ReactNode } from 'react';
import { clipped, count, counted, milliseconds } from '../ui/format';
import { Card } from '../ui/marks';
import { Empty } from '../ui/states';
import { type Column, Pager, Table, useCursors } from '../ui/table';
import type { Answer } from './use-statement';

/** These bound what is drawn, whatever the size of the result. `*` has a column for each field of any row. */
const PAGE_ROWS = 100;
const PAGE_CELLS = 2500;
const MOST_COLUMNS = 256;
const LONGEST_CELL = 300;
/** A column with a longer value wraps. */
const LONGEST_LINE = 48;

export function Result({ answer }: { answer: Answer }): ReactNode {
  const { rows, columns, stats, isPlan, elapsedMs } = answer;
  const names = columns.slice(0, MOST_COLUMNS);
  const pageRows = Math.min(PAGE_ROWS, Math.floor(PAGE_CELLS / names.length));
  const lastPage = Math.max(0, Math.ceil(rows.length / pageRows) - 1);
  const page = Math.min(useCursors().length, lastPage);
  const shown = rows.slice(page * pageRows, (page + 1) * pageRows);
  const read = stats && `${counted(stats.pointsRead, 'point')} and ${counted(stats.edgesRead, 'edge')} read`;
  return (
    <>
      <Card
        title={isPlan ? 'Plan' : counted(rows.length, 'row')}
        note={isPlan ? 'Nothing was run' : [milliseconds(elapsedMs), read].filter(Boolean).join(' · ')}
      >
        {names.length < columns.length && (
          <p className="notice warn">
            These are the first {MOST_COLUMNS} of {count(columns.length)} columns.
          </p>
        )}
        {rows.length === 0 ? (
          <Empty title="Nothing matches" />
        ) : (
          <Table
            label={isPlan ? 'Steps' : 'Rows'}
            rows={shown}
            keyOf={(_, index) => index}
            columns={names.map((name) => columnOf(name, shown))}
          />
        )}
      </Card>
      {lastPage > 0 && (
        <div className="row">
          <span className="muted total">
            Rows {count(page * pageRows + 1)} to {count(page * pageRows + shown.length)}
          </span>
          <Pager nextCursor={page < lastPage ? String(page + 1) : ''} />
        </div>
      )}
    </>
  );
}

function columnOf(name: string, rows: Payload[]): Column<Payload> {
  const values = rows.map((row) => (Object.hasOwn(row, name) ? row[name] : null));
  const texts = values.map((value) =>
    clipped(typeof value === 'string' ? value : JSON.stringify(value), LONGEST_CELL),
  );
  const isNumeric = values.every((value) => value === null || typeof value === 'number');
  const isLong = texts.some((text) => text.length > LONGEST_LINE);
  return {
    title: name,
    kind: isNumeric ? 'number' : isLong ? 'text' : undefined,
    cell: (_, index) => (values[index] === null ? <i className="muted">NULL</i> : texts[index]),
  };
}
