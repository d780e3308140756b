import type { Point } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { Link } from 'wouter';
import { useSession } from '../api/session';
import { parseFilter } from '../api/typed-input';
import { addressOf, type Scope } from '../collections/scope';
import { useDraft, useParameters } from '../ui/address';
import { ConfirmDelete, Field } from '../ui/form';
import { counted, summary } from '../ui/format';
import { Empty, Loaded } from '../ui/states';
import { Pager, Table, useCursors } from '../ui/table';
import { PointDialog } from './point-dialog';

const PAGE = 25;

export function PointsTab(scope: Scope): ReactNode {
  const { collection, tenant, points } = scope;
  const mayWrite = useSession().may.write(tenant);
  const [{ filter = '', point: openId }, change] = useParameters();
  const [draft, setDraft] = useDraft(filter);
  const [doomed, setDoomed] = useState<Point | 'matches'>();
  const cursor = useCursors().at(-1);
  const page = useQuery({
    queryKey: ['points', collection.name, tenant, filter, cursor],
    queryFn: ({ signal }) =>
      points.scrollPage({ filter: parseFilter(filter), limit: PAGE, cursor }, { signal }),
  });
  const matches = useQuery({
    queryKey: ['count', collection.name, tenant, filter],
    queryFn: ({ signal }) => points.count({ filter: parseFilter(filter) }, { signal }),
  }).data?.count;

  const idOf = ({ id }: Point): ReactNode => (
    <button className="link" onClick={() => change({ point: id })}>
      {id}
    </button>
  );
  const actionsOf = (point: Point): ReactNode => (
    <>
      {collection.dimension > 0 && (
        <Link
          className="quiet"
          to={addressOf(collection.name, 'search', { tenant, by: 'point', query: point.id })}
        >
          Find similar
        </Link>
      )}
      {mayWrite && (
        <button className="quiet" onClick={() => setDoomed(point)}>
          Delete
        </button>
      )}
    </>
  );
  const spare = (): void => setDoomed(undefined);
  return (
    <>
      <form
        className="row"
        onSubmit={(event) => {
          event.preventDefault();
          if (draft.trim() === filter && cursor === undefined) void page.refetch();
          change({ filter: draft.trim(), pages: '' });
        }}
      >
        <Field label="Filter" wide>
          <input
            className="code"
            placeholder='{"year": {"$gte": 2020}}'
            spellCheck={false}
            value={draft}
            onChange={({ target }) => setDraft(target.value)}
          />
        </Field>
        <button className="primary">Apply</button>
        {mayWrite && filter !== '' && Boolean(matches) && (
          <button type="button" onClick={() => setDoomed('matches')}>
            Delete matches
          </button>
        )}
      </form>
      <Loaded query={page}>
        {({ points: rows, nextCursor }) => (
          <>
            {rows.length === 0 ? (
              <Empty title={filter === '' ? 'No points here' : 'No point matches the filter'} />
            ) : (
              <Table
                label="Points"
                rows={rows}
                keyOf={(point) => point.id}
                columns={[
                  { title: 'Id', kind: 'name', cell: idOf },
                  { title: 'Payload', kind: 'text', cell: (point) => summary(point.payload) },
                  { title: 'Actions', kind: 'actions', cell: actionsOf },
                ]}
              />
            )}
            <div className="row">
              {matches !== undefined && (
                <span className="muted total">{counted(matches, 'point')} in all</span>
              )}
              <Pager nextCursor={nextCursor} />
            </div>
          </>
        )}
      </Loaded>
      {openId !== undefined && (
        <PointDialog key={openId} {...scope} id={openId} onClose={() => change({ point: '' })} />
      )}
      {doomed === 'matches' && (
        <ConfirmDelete
          what="all matches"
          run={() => points.delete({ filter: parseFilter(filter) })}
          onClose={spare}
        >
          <p>
            Every point that matches <code>{filter}</code> will be gone for good. That is{' '}
            {counted(matches ?? 0, 'point')} now.
          </p>
        </ConfirmDelete>
      )}
      {typeof doomed === 'object' && (
        <ConfirmDelete what="this point" run={() => points.delete({ ids: [doomed.id] })} onClose={spare}>
          <p>
            <code>{doomed.id}</code> will be gone for good.
          </p>
        </ConfirmDelete>
      )}
    </>
  );
}
