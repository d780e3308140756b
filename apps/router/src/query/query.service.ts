import { Inject, Injectable } from '@nestjs/common';
import { type Call, LIMITS, Status, StatusError } from '@nearcast/platform';
import {
  decodeStruct,
  encodeStruct,
  type JsonObject,
  type QueryRequest,
  type QueryResponse,
} from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import {
  collectionsOf,
  explain,
  parseStatement,
  type Plan,
  planStatement,
  type Statement,
} from '@nearcast/query';
import { type Caller, denied } from '../access/caller';
import { checkCollection, checkRead } from '../access/limits';
import { Admission } from '../admission/admission';
import { Allowance } from '../admission/allowance';
import { DEFAULT_DEADLINE_MS } from '../admission/pass';
import { Directory } from '../directory/directory';
import { Homes } from '../directory/homes';
import { PointReader } from '../points/point-reader';
import { Searcher } from '../search/searcher';
import { checkObject, checkRange, eventualOf } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { tenantOf } from '../validation/tenant';
import { Execution } from './execution';

const DEFAULTS = { rows: LIMITS.results, memoryBytes: 64 << 20, timeoutMs: 30_000 };
const MOST_ROWS = 100_000;
const PARAMS_BYTES = 4 << 20;

@Injectable()
export class QueryService {
  constructor(
    @Inject(Admission) private readonly admission: Admission,
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
    @Inject(PointReader) private readonly reader: PointReader,
    @Inject(Searcher) private readonly searcher: Searcher,
  ) {}

  async run(request: QueryRequest, call: Call, caller: Caller): Promise<QueryResponse> {
    const { timeoutMs = DEFAULTS.timeoutMs } = request;
    checkRange('timeout_ms', timeoutMs, 1, DEFAULT_DEADLINE_MS);
    checkRange('max_rows', request.maxRows, 1, MOST_ROWS);
    checkRange('max_memory_bytes', request.maxMemoryBytes, 1024, LIMITS.replyBytes);
    if (request.params) checkObject('params', request.params, PARAMS_BYTES);
    const statement = await parseStatement(request.query);
    const names = namesIn(statement, request);
    // Before any is looked up, so that a refusal tells nothing of what exists.
    for (const collection of names) checkCollection({ collection }, caller);
    for (const collection of new Set(names))
      if (collection !== request.collection) this.admission.chargeTenant(collection, request.tenant);
    try {
      return await call.within(timeoutMs, (brief) =>
        brief.race(this.answer(statement, names, request, brief, caller)),
      );
    } catch (error) {
      if (!(error instanceof StatusError) || error.code !== Status.DEADLINE_EXCEEDED || call.done)
        throw error;
      const remedy = 'narrow it down, or raise timeout_ms';
      throw new StatusError(error.code, `the query has stopped at its limit of ${timeoutMs} ms; ${remedy}`);
    }
  }

  private answer(
    statement: Statement,
    names: string[],
    request: QueryRequest,
    call: Call,
    caller: Caller,
  ): Promise<QueryResponse> {
    const { directory, homes, reader, searcher } = this;
    const {
      maxRows = DEFAULTS.rows,
      maxMemoryBytes = DEFAULTS.memoryBytes,
      consistency,
      maxStalenessMs,
    } = request;
    const eventual = eventualOf(request);
    const params = request.params ? decodeStruct(request.params) : {};
    return directory.withCollection(names[0]!, call, async (view) => {
      const joined: CollectionSpec[] = [];
      for (const name of names.slice(1))
        joined.push(await directory.withCollection(name, call, ({ spec }) => Promise.resolve(spec)));
      const tenants = tenantsOf([view.spec, ...joined], request.tenant, caller);
      const plan = planFor(statement, view.spec, joined, params, maxRows);
      if (statement.isExplained) {
        const rows = explain(plan).map((line) => encodeStruct({ ...line }));
        return { rows, columns: ['step', 'runs_on', 'detail'], stats: { pointsRead: 0, edgesRead: 0 } };
      }
      const refusal = `the query has stopped at its limit of ${maxMemoryBytes} bytes of memory; narrow it down, or raise max_memory_bytes`;
      const allowance = new Allowance(this.admission.replies, maxMemoryBytes, refusal);
      const execution = new Execution(plan, maxRows, {
        ...{ homes, reader, searcher, view, call, eventual, charge: allowance.charge },
        scopeOf: (collection) => ({
          collection,
          tenant: tenants.get(collection)!,
          consistency,
          maxStalenessMs,
        }),
      });
      return allowance.during(() => execution.run());
    });
  }
}

/** The main collection first. */
function namesIn(statement: Statement, { collection }: QueryRequest): string[] {
  const { main, joined } = collectionsOf(statement);
  if (main === undefined && collection === '')
    throw new Refusal('collection is required, since a MATCH runs on it');
  if (main !== undefined && collection !== '' && collection !== main)
    throw new Refusal(`collection is ${quote(collection)}, but the statement selects from ${quote(main)}`);
  return [main ?? collection, ...joined];
}

/** The tenant as a call on each collection would name it. Each such call must be one that the caller could make. */
function tenantsOf(specs: readonly CollectionSpec[], named: string, caller: Caller): Map<string, string> {
  const hasTenants = specs.some(({ settings }) => settings.multiTenant);
  return new Map(
    specs.map((spec) => {
      const { name: collection, settings } = spec;
      if (!settings.multiTenant && caller.tenant !== undefined)
        throw denied(
          `this credential is limited to a tenant, and collection ${quote(collection)} has no tenants`,
        );
      const tenant = settings.multiTenant || !hasTenants ? named : '';
      checkRead({ collection, tenant }, caller);
      tenantOf('tenant', tenant, spec);
      return [collection, tenant];
    }),
  );
}

/** A statement may be right for settings that this router has yet to hear of. */
function planFor(
  statement: Statement,
  main: CollectionSpec,
  joined: CollectionSpec[],
  params: JsonObject,
  maxRows: number,
): Plan {
  try {
    return planStatement(statement, { main, joined, params, maxRows });
  } catch (error) {
    throw error instanceof StatusError ? new Refusal(error.message, true) : error;
  }
}
