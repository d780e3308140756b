import type { Position } from './projection';

export interface Mark {
  id: string;
  position: Position;
}

/** All that a map shows. */
export interface Scene {
  points: (Mark & { shard: number })[];
  /** Where to write each shard's name. */
  captions: { shard: number; position: Position }[];
  /** The shards in colour; undefined for all. */
  lit: ReadonlySet<number> | undefined;
  /** Best first. */
  hits: Mark[];
  query: Position | undefined;
}

/** More names would hide the points. */
const MOST_CAPTIONS = 24;
const CAPTION_REACH = 0.18;
const LEAST_LEAD = 10;
const CANDIDATES = 100;

/** A shard's name goes where its points most outnumber the others, and nowhere if they never do. */
export function captionsOf(points: Scene['points']): Scene['captions'] {
  const shards = [...new Set(points.map((point) => point.shard))];
  if (shards.length === 1 || shards.length > MOST_CAPTIONS) return [];
  const leadAround = ({ shard, position: [x, y, z] }: Scene['points'][number]): number => {
    let lead = 0;
    for (const { shard: other, position } of points) {
      const squared = (x - position[0]) ** 2 + (y - position[1]) ** 2 + (z - position[2]) ** 2;
      if (squared < CAPTION_REACH ** 2) lead += other === shard ? 1 : -1;
    }
    return lead;
  };
  return shards.flatMap((shard) => {
    const candidates = points.filter((point) => point.shard === shard).slice(0, CANDIDATES);
    const leads = candidates.map(leadAround);
    const best = Math.max(...leads);
    return best < LEAST_LEAD ? [] : [{ shard, position: candidates[leads.indexOf(best)]!.position }];
  });
}
