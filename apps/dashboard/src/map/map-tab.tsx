import type { SampleResponse } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useMemo, useState } from 'react';
import type { Scope } from '../collections/scope';
import { type Answer, useSearch } from '../search/use-search';
import { useParameters } from '../ui/address';
import { count, counted } from '../ui/format';
import { ShardName } from '../ui/marks';
import { Empty, Loaded, Loading } from '../ui/states';
import { MapCanvas } from './map-canvas';
import { MapPanel, PointSummary } from './map-panel';
import { captionsOf, type Scene } from './scene';
import { type LiveLayout, useLayout, usePlaces } from './use-layout';

const MOST_POINTS = 3000;
/** Of all the vectors together, which keeps the answer near 25 MB. */
const MOST_VALUES = 2_000_000;

export function MapTab(scope: Scope): ReactNode {
  const { collection, tenant, points } = scope;
  const limit = Math.min(MOST_POINTS, Math.floor(MOST_VALUES / collection.dimension));
  const query = useQuery({
    // With another cell map the points have other shards.
    queryKey: ['sample', collection.name, tenant, collection.routing?.epoch],
    queryFn: ({ signal }) =>
      points.sample({ limit, seed: 0, withPayload: false, withVector: true }, { signal }),
    structuralSharing: false,
    staleTime: 60_000,
  });
  return (
    <Loaded query={query}>
      {(sample) =>
        sample.points.length === 0 ? (
          <Empty title="No points here">The map appears once there are some.</Empty>
        ) : (
          <SampleMap scope={scope} sample={sample} />
        )
      }
    </Loaded>
  );
}

function useScene(sample: SampleResponse, layout: LiveLayout | undefined, answer: Answer | undefined): Scene {
  const vectors = useMemo(
    () => [...(answer?.hits.map((hit) => hit.vector) ?? []), ...(answer?.vector ? [answer.vector] : [])],
    [answer],
  );
  const places = usePlaces(layout, vectors);
  const ground = useMemo(() => {
    const points = (layout?.positions ?? []).map((position, at) => ({ ...sample.points[at]!, position }));
    return { points, captions: layout?.progress === 1 ? captionsOf(points) : [] };
  }, [sample, layout]);
  return useMemo(() => {
    const asked = answer?.plan?.rankings.flatMap((ranking) => ranking.shards.map(({ shard }) => shard));
    const lit = asked && new Set(asked);
    if (answer === undefined || places === undefined) return { ...ground, lit, hits: [], query: undefined };
    const sampled = new Map(ground.points.map(({ id, position }) => [id, position]));
    const hits = answer.hits.map(({ id }, at) => ({ id, position: sampled.get(id) ?? places[at]! }));
    return { ...ground, lit, hits, query: places[hits.length] };
  }, [ground, answer, places]);
}

function SampleMap({ scope, sample }: { scope: Scope; sample: SampleResponse }): ReactNode {
  const [parameters, change] = useParameters();
  const axes = parameters.axes === '3' ? 3 : 2;
  const search = useSearch(scope, true);
  const layout = useLayout(sample.points, scope.collection.metric, axes);
  const scene = useScene(sample, layout, search.answer?.data);
  const [singledOut, setSingledOut] = useState<string>();
  const [pointedShard, setPointedShard] = useState<number>();
  const shown = useMemo(
    () => (pointedShard === undefined ? scene : { ...scene, lit: new Set([pointedShard]) }),
    [scene, pointedShard],
  );

  const shards = [...new Set([...sample.points.map(({ shard }) => shard), ...(scene.lit ?? [])])];
  const isWhole = sample.points.length >= sample.pointCount;
  const extent = `${isWhole ? '' : `${count(sample.points.length)} of `}${counted(sample.pointCount, 'point')}`;
  const isScattered = shards.length > 1 && scope.collection.routing?.epoch === 0;
  const isDone = layout?.progress === 1;
  return (
    <div className="map">
      <div className="stage" aria-busy={!isDone}>
        <MapCanvas
          key={axes}
          scene={shown}
          axes={axes}
          label={`Map of ${extent}, with ${counted(scene.hits.length, 'hit')}`}
          singledOut={singledOut}
          describe={(id) => (
            <PointSummary {...scope} id={id} shard={sample.points.find((point) => point.id === id)?.shard} />
          )}
          onPick={(id) => search.ask({ by: 'point', query: id })}
        />
        <div className="corner">
          <div className="segments" role="group" aria-label="Axes">
            {[2, 3].map((choice) => (
              <button
                key={choice}
                aria-pressed={choice === axes}
                onClick={() => change({ axes: String(choice) })}
              >
                {choice}D
              </button>
            ))}
          </div>
          {isDone ? (
            <span className="muted">
              {isScattered ? `${extent}, placed by id until there are cells` : extent}
            </span>
          ) : (
            <Loading>Laying out… {Math.round(100 * (layout?.progress ?? 0))}%</Loading>
          )}
        </div>
        <ul className="legend" aria-label="Shards" onPointerLeave={() => setPointedShard(undefined)}>
          {shards
            .sort((a, b) => a - b)
            .map((shard) => (
              <li
                key={shard}
                className={scene.lit && (scene.lit.has(shard) ? 'asked' : 'spared')}
                onPointerEnter={() => setPointedShard(shard)}
              >
                <ShardName shard={shard} />
                {scene.lit?.has(shard) && <span className="unseen"> was asked</span>}
              </li>
            ))}
        </ul>
      </div>
      <MapPanel collection={scope.collection} search={search} onSingleOut={setSingledOut} />
    </div>
  );
}
