import type { Collection, Payload } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import type { Scope } from '../collections/scope';
import { shardsAsked } from '../search/plan';
import { SearchForm } from '../search/search-form';
import type { Search } from '../search/use-search';
import { clipped, milliseconds, summary } from '../ui/format';
import { ShardName } from '../ui/marks';
import { Empty, Loaded } from '../ui/states';

const LONGEST_GIST = 200;

interface Props {
  collection: Collection;
  search: Search;
  onSingleOut: (id: string | undefined) => void;
}

/** Where there is room for little, the collection's text says most. */
function gist(payload: Payload | undefined, { embedder, textFields }: Collection): string {
  const text = payload?.[embedder?.path ?? textFields[0]?.path ?? 'text'];
  return typeof text === 'string' ? clipped(text, LONGEST_GIST) : summary(payload);
}

export function MapPanel({ collection, search, onSingleOut }: Props): ReactNode {
  const { question, answer, ask } = search;
  const leave = (): void => onSingleOut(undefined);
  return (
    <aside className="stack" aria-label="Search">
      <SearchForm collection={collection} search={search} isBrief />
      {question.filter !== '' && (
        <p className="muted">
          Only points that match <code>{question.filter}</code>
        </p>
      )}
      {answer === undefined ? (
        <Empty title="Click a point">
          Its neighbours light up, with the shards that the search had to ask.
        </Empty>
      ) : (
        <Loaded query={answer}>
          {({ hits, stats, plan }) => (
            <>
              <header className="verdict">
                <strong role="status">{stats && shardsAsked(stats)}</strong>
                <span className="muted">{plan && milliseconds(plan.totalMs)}</span>
                <button className="quiet last" onClick={() => ask({ query: '', filter: '' })}>
                  Clear
                </button>
              </header>
              {question.by === 'text' && stats && stats.shardsQueried > 1 && (
                <small>Every shard indexes text. Click a hit for a routed search.</small>
              )}
              {hits.length === 0 && <Empty title="Nothing matches" />}
              <ol className="hits" aria-label="Hits" onPointerLeave={leave} onBlur={leave}>
                {hits.map(({ id, score, payload }, rank) => (
                  <li key={rank}>
                    <button
                      onClick={() => ask({ by: 'point', query: id })}
                      onPointerEnter={() => onSingleOut(id)}
                      onFocus={() => onSingleOut(id)}
                    >
                      <span className="muted">{rank + 1}</span>
                      <b className="clipped">{id}</b>
                      <span className="muted">{score.toFixed(3)}</span>
                      <small className="clipped">{gist(payload, collection)}</small>
                    </button>
                  </li>
                ))}
              </ol>
            </>
          )}
        </Loaded>
      )}
    </aside>
  );
}

/** A sample comes without payloads, which may be large, so each is read when it is pointed at. */
export function PointSummary(props: Scope & { id: string; shard: number | undefined }): ReactNode {
  const { collection, tenant, points, id, shard } = props;
  const { data } = useQuery({
    queryKey: ['point', collection.name, tenant, id],
    queryFn: ({ signal }) => points.get([id], { signal }),
    staleTime: 60_000,
  });
  return (
    <>
      <b>{id}</b>
      {shard !== undefined && <ShardName shard={shard} />}
      <small>{gist(data?.points[0]?.payload, collection)}</small>
    </>
  );
}
