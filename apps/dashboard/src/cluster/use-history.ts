import { type GetClusterResponse, UnauthenticatedError } from '@nearcast/client';
import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { useSession } from '../api/session';
import { readScrape, type Scrape, type Traffic, trafficBetween } from './traffic';

export const POLL_MS = 2000;
const KEPT_MS = 5 * 60_000;
export const CLUSTER_QUERY = ['cluster'];

export interface Moment {
  scrape: Scrape;
  /** Absent at a router's first scrape. */
  traffic: Traffic | undefined;
  /** By node id. */
  nodeMemory: Map<string, number | undefined>;
}

/** The last minutes of the router's metrics, as far as this tab has watched them. */
export function useHistory(): UseQueryResult<Moment[]> {
  const { apiKey } = useSession();
  return useQuery({
    queryKey: ['history'],
    refetchInterval: POLL_MS,
    structuralSharing: false,
    async queryFn({ client, queryKey, signal }): Promise<Moment[]> {
      const headers = apiKey === '' ? undefined : { authorization: `Bearer ${apiKey}` };
      const response = await fetch('/metrics', { headers, signal });
      if (response.status === 401) throw new UnauthenticatedError('The key is no longer valid');
      if (!response.ok) throw new Error(`The router's metrics answered with status ${response.status}`);
      const scrape = readScrape(await response.text(), Date.now());
      const past = client.getQueryData<Moment[]>(queryKey) ?? [];
      const kept = past.filter((moment) => moment.scrape.atMs > scrape.atMs - KEPT_MS);
      // Behind a load balancer the scrape before may be another router's.
      const before = kept.findLast((moment) => moment.scrape.startedAt === scrape.startedAt);
      const nodes = client.getQueryData<GetClusterResponse>(CLUSTER_QUERY)?.nodes ?? [];
      const nodeMemory = new Map(nodes.map((node) => [node.id, node.memoryBytes]));
      return [...kept, { scrape, traffic: before && trafficBetween(before.scrape, scrape), nodeMemory }];
    },
  });
}
