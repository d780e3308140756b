import { splitRecall } from '@nearcast/placement';
import type { Call } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import type { CollectionView } from '../directory/collection-view';
import { CellMaps } from './cell-maps';
import { RECALL } from './parse-search';

const PRESETS = ['fast', 'balanced', 'accurate'] as const;
type Preset = (typeof PRESETS)[number];

/** What a shard is asked for under each preset: by searches that are not routed, then by those that are. */
export const RECALL_TARGETS: number[] = [false, true].flatMap((routed) =>
  PRESETS.map((preset) => splitRecall(RECALL[preset], routed).engine),
);

/** The recall@10 that calibration measured for each preset, from the query to the merged hits. */
@Injectable()
export class PresetRecalls {
  constructor(@Inject(CellMaps) private readonly cellMaps: CellMaps) {}

  /** @param shardRecalls What each shard measured at RECALL_TARGETS. The worst counts. */
  async of(
    view: CollectionView,
    shardRecalls: readonly (readonly number[])[],
    call: Call,
  ): Promise<Record<Preset, number>> {
    const cells = await this.cellMaps.of(view, call);
    const inShards = (target: number): number => Math.min(1, ...shardRecalls.map((own) => own[target] ?? 1));
    const recallOf = (preset: Preset): number => {
      const unrouted = inShards(PRESETS.indexOf(preset));
      if (cells === undefined) return unrouted;
      const routing = cells.measuredRecall(splitRecall(RECALL[preset], true).routing);
      const routed = routing * inShards(PRESETS.length + PRESETS.indexOf(preset));
      return view.spec.settings.multiTenant ? Math.min(routed, unrouted) : routed;
    };
    return { fast: recallOf('fast'), balanced: recallOf('balanced'), accurate: recallOf('accurate') };
  }
}
