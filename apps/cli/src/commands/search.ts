import { jsonText, quote, RowError, vectorOf } from '@nearcast/tables';
import { CollectionCalls } from '../client/collection-calls';
import { filterOf } from '../client/filter-flag';
import { type ClientFlags, Session } from '../client/session';
import { UsageError } from '../config/usage-error';
import { describeHits, type Found } from '../search/hit-table';

/** Where the output is no terminal, and COLUMNS is not set. */
const USUAL_COLUMNS = 160;

export interface SearchFlags extends ClientFlags {
  collection: string;
  text?: string;
  textMode?: string;
  vector?: string;
  like?: string;
  filter?: string;
  tenant?: string[];
  k: number;
  quality?: string;
  explain?: boolean;
}

export async function run(flags: SearchFlags): Promise<void> {
  const { text, textMode, like, tenant: tenants, k, quality, explain } = flags;
  if ((text ?? flags.vector ?? like) === undefined)
    throw new UsageError('say what to search for with --text, --vector or --like');
  const [vector, filter] = [vectorFlag(flags.vector), filterOf(flags.filter)];
  const session = new Session(flags);
  const calls = new CollectionCalls(session.server, flags.collection);
  const model = like === undefined ? undefined : await modelOf(calls, like, tenants);

  // The point that the others should be like is no answer, so one more is asked for.
  const request = {
    tenants,
    text,
    text_mode: textMode,
    vector,
    filter,
    quality,
    explain,
    ...model?.query,
    k: model ? k + 1 : k,
  };
  const found = await calls.points<Found>('search', jsonText(request));
  found.hits = found.hits.filter(({ id, tenant }) => id !== like || tenant !== model?.tenant).slice(0, k);
  const columns = process.stdout.columns || Number(process.env.COLUMNS) || USUAL_COLUMNS;
  await session.answer(found, describeHits(found, columns));
}

function vectorFlag(text: string | undefined): Float32Array | undefined {
  try {
    return text === undefined ? undefined : vectorOf(text);
  } catch (error) {
    throw error instanceof RowError ? new UsageError(`--vector: ${error.message}`) : error;
  }
}

/** Of the first tenant that has the point. */
async function modelOf(
  calls: CollectionCalls,
  id: string,
  tenants: string[] | undefined,
): Promise<{ tenant: string; query: object }> {
  for (const tenant of tenants ?? ['']) {
    const [point] = await calls.get(tenant, [id]);
    if (point === undefined) continue;
    const { vector, sparse } = point;
    if (vector.length > 0) return { tenant, query: { vector } };
    if (Object.keys(sparse).length > 0) return { tenant, query: { sparse } };
    throw new Error(`point ${quote(id)} has no vector to compare with; search with --text`);
  }
  throw new Error(`collection ${quote(calls.name)} has no point ${quote(id)}`);
}
