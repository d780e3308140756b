import type { Metric, SampledPoint } from '@nearcast/client';
import { useEffect, useState } from 'react';
import type { Position } from './projection';
import type { Layout, Order } from './projection.worker';
import workerAddress from './projection.worker?worker&url';

interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(address: string): string | null }): unknown;
}

// The page's policy lets no string become code. This is the one exception.
(globalThis as { trustedTypes?: TrustedTypes }).trustedTypes?.createPolicy('default', {
  createScriptURL: (address) => (address === workerAddress ? address : null),
});

export interface LiveLayout extends Layout {
  /** Resolves once the layout is done. */
  place: (vectors: Float32Array[]) => Promise<Position[]>;
}

/** The layout of a sample as it takes shape in a worker; undefined until there is a first one. */
export function useLayout(
  sample: SampledPoint[],
  metric: Metric | undefined,
  axes: 2 | 3,
): LiveLayout | undefined {
  const [state, setState] = useState<{ sample: SampledPoint[]; axes: number; layout: LiveLayout } | Error>();
  useEffect(() => {
    const worker = new Worker(workerAddress, { type: 'module' });
    const place: LiveLayout['place'] = (vectors) =>
      new Promise((resolve) => {
        const { port1, port2: reply } = new MessageChannel();
        port1.onmessage = ({ data }: MessageEvent<Position[]>) => {
          port1.close();
          resolve(data);
        };
        worker.postMessage({ kind: 'place', vectors, reply } satisfies Order, [reply]);
      });
    worker.onmessage = ({ data }: MessageEvent<Layout>) =>
      setState({ sample, axes, layout: { ...data, place } });
    worker.onerror = ({ message }) => setState(new Error(`The map could not be laid out. ${message || ''}`));
    const geometry = metric === 'euclidean' || metric === 'hamming' ? 'distances' : 'angles';
    const vectors = sample.map((point) => point.vector);
    worker.postMessage({ kind: 'lay-out', vectors, geometry, axes } satisfies Order);
    return () => worker.terminate();
  }, [sample, metric, axes]);
  if (state instanceof Error) throw state;
  return state?.sample === sample && state.axes === axes ? state.layout : undefined;
}

/** Where the vectors lie in a finished layout; undefined until that is known. */
export function usePlaces(layout: LiveLayout | undefined, vectors: Float32Array[]): Position[] | undefined {
  const place = layout?.progress === 1 ? layout.place : undefined;
  const [placed, setPlaced] = useState<{ place: unknown; vectors: unknown; positions: Position[] }>();
  useEffect(() => {
    void place?.(vectors).then((positions) => setPlaced({ place, vectors, positions }));
  }, [place, vectors]);
  return placed?.vectors === vectors && placed.place === place ? placed.positions : undefined;
}
