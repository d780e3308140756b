/** The steps of restoring one tenant into a collection that goes on serving. */
import { Status, StatusError } from '@nearcast/platform';
import { type CollectionSpec, type RestoreRequest, ShardService } from '@nearcast/proto/internal';
import { allEnded } from '../leader/all-ended';
import type { Term } from '../leader/term';
import { bareTarget, homesOf, sendOrder } from './orders';
import type { Restore } from './restore-rules';
import { chosenTenant } from './selection';

export function tenantExists({ name }: CollectionSpec, { tenant }: RestoreRequest): StatusError {
  const problem = `tenant ${JSON.stringify(tenant)} already exists in collection ${JSON.stringify(name)}`;
  return new StatusError(Status.ALREADY_EXISTS, `${problem}; set overwrite to replace it`);
}

/** False also while the tenant's slot is ahead of the topology, which lasts as long as its move. The switch decides. */
export async function holdsTenant(
  term: Term,
  host: CollectionSpec,
  request: RestoreRequest,
): Promise<boolean> {
  const tenant = chosenTenant(request)!;
  const replies = await allEnded(
    homesOf(term, host, tenant).map((shard) =>
      term.ask({ service: ShardService, shard, to: 'any', lane: 'query' }, (api, call) =>
        api.getTenant({ target: { ...term.target(host, shard), tenant } }, call),
      ),
    ),
  ).catch((error: unknown) => {
    if (error instanceof StatusError && error.reason === 'moved') return [];
    throw error;
  });
  return replies.some((reply) => reply.tenant !== undefined);
}

/** A whole tenant changes in one entry. The spread one changes page by page, from rows that its shards already have. */
export async function switchTenant(term: Term, host: CollectionSpec, { id, job }: Restore): Promise<void> {
  const tenant = chosenTenant(job.request)!;
  const order = {
    case: tenant === '' ? 'merge' : 'adopt',
    value: { overwrite: job.request.overwrite },
  } as const;
  const switches = homesOf(term, host, tenant).map(async (shard) => {
    const target = { ...term.target(host, shard), tenant };
    while ((await sendOrder(term, id, target, () => order)).more);
  });
  await allEnded(switches).catch((error: unknown) => {
    const exists = error instanceof StatusError && error.code === Status.ALREADY_EXISTS;
    throw exists ? tenantExists(host, job.request) : error;
  });
}

export async function abandonTenant(term: Term, { id, job }: Restore): Promise<void> {
  const homes = homesOf(term, { name: job.plan.names[0]! }, chosenTenant(job.request)!);
  await allEnded(
    homes.map((shard) =>
      sendOrder(term, id, bareTarget(term, shard), () => ({ case: 'abandon', value: true })),
    ),
  );
}
