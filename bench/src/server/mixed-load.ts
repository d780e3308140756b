import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { PointInput, PointService } from '@nearcast/proto';
import { type DataSet, messageOf, vectorAt } from '../data/data-set';
import { type ApiClient, inFlight, message } from './api-client';
import { type Answer, BareConnection, framed, replyOf } from './bare-connection';
import { COLLECTION as collection } from './collection-client';

/** A search this deep costs the server several times what sending it costs, so one machine can offer ten times too many. */
const HITS = 500;
const WRITES = { every: 10, points: 16 };
const LARGE_WRITES = { every: 200, points: 256 };
const CONNECTIONS = 4;
const CLOSED_LOOP_CALLS = 24;
/** Protects this process. A call that is due beyond it counts as not sent. */
const MAX_UNANSWERED = 20_000;
const CALLS_A_TURN = 16;
const IDS_A_GET = 5000;
const { search, upsert } = PointService.methods;
const SEARCH_PATH = `/${PointService.name}/${search.name}`;
const UPSERT_PATH = `/${PointService.name}/${upsert.name}`;

export interface Outcomes {
  seconds: number;
  /** How far sending fell behind its schedule. */
  behindMs: number;
  /** Each from when the call was sent. */
  readMs: number[];
  writeMs: number[];
  refusalMs: number[];
  /** Any error but a refusal with a retry delay. */
  failures: string[];
  unsent: number;
}

/** Searches and upserts of new points in a fixed proportion. No call is retried. */
export class MixedLoad {
  /** By id. */
  readonly acknowledged = new Map<string, number>();
  private readonly connections: BareConnection[];
  /** One body for each query. */
  private readonly searches: Buffer[];
  private calls = 0;

  constructor(
    address: string,
    private readonly data: DataSet,
  ) {
    this.connections = Array.from({ length: CONNECTIONS }, () => new BareConnection(address));
    this.searches = Array.from({ length: data.queries.count }, (_, nth) => {
      const fields = { collection, vector: vectorAt(data.queries, nth), k: HITS };
      return framed(search.request.encode(message(search.request, fields)));
    });
  }

  /** Sends a call whenever one is answered, and so finds what the server can carry. */
  async closedLoop(seconds: number): Promise<Outcomes> {
    const outcomes = noOutcomes();
    const startMs = performance.now();
    const isOn = (): boolean => performance.now() < startMs + 1000 * seconds;
    await inFlight(CLOSED_LOOP_CALLS, isOn, () => this.send(outcomes));
    return { ...outcomes, seconds: (performance.now() - startMs) / 1000 };
  }

  /** Keeps to a schedule, whatever the server does. `seconds` of the result is how long sending really took. */
  async openLoop(callsPerSecond: number, seconds: number): Promise<Outcomes> {
    const outcomes = noOutcomes();
    const unanswered = new Set<Promise<unknown>>();
    const startMs = performance.now();
    for (let nth = 0; nth < callsPerSecond * seconds; nth++) {
      const dueMs = startMs + (1000 * nth) / callsPerSecond;
      const earlyMs = dueMs - performance.now();
      if (earlyMs > 0 || nth % CALLS_A_TURN === 0) await sleep(Math.max(0, earlyMs));
      if (unanswered.size >= MAX_UNANSWERED || -earlyMs > 1000 * seconds) {
        outcomes.unsent++;
        continue;
      }
      outcomes.behindMs = Math.max(outcomes.behindMs, -earlyMs);
      const call: Promise<unknown> = this.send(outcomes).then(() => unanswered.delete(call));
      unanswered.add(call);
    }
    const sendingSeconds = (performance.now() - startMs) / 1000;
    await Promise.all(unanswered);
    return { ...outcomes, seconds: sendingSeconds };
  }

  /** The acknowledged points that a server lacks, or has in another version. */
  async countLost(api: ApiClient): Promise<number> {
    const all = [...this.acknowledged.keys()];
    let lost = all.length;
    for (let first = 0; first < all.length; first += IDS_A_GET) {
      const ids = all.slice(first, first + IDS_A_GET);
      const { points } = await api.call(PointService, PointService.methods.get, { collection, ids });
      lost -= points.filter(({ id, version }) => version === this.acknowledged.get(id)).length;
    }
    return lost;
  }

  close(): void {
    for (const connection of this.connections) connection.close();
  }

  private async send(outcomes: Outcomes): Promise<void> {
    const sentMs = performance.now();
    const nth = this.calls++;
    const connection = this.connections[Math.floor(nth / 3) % CONNECTIONS]!;
    const writes = [LARGE_WRITES, WRITES].find(({ every }) => nth % every === 0);
    try {
      const answer = await (writes
        ? this.write(connection, nth, writes.points)
        : connection.call(SEARCH_PATH, this.searches[nth % this.searches.length]!));
      const tookMs = performance.now() - sentMs;
      if (hasStatus(answer, status.OK)) (writes ? outcomes.writeMs : outcomes.readMs).push(tookMs);
      else if (isRefusal(answer)) outcomes.refusalMs.push(tookMs);
      else outcomes.failures.push(decodeURIComponent(String(answer.trailers['grpc-message'])));
    } catch (error) {
      outcomes.failures.push(messageOf(error));
    }
  }

  private async write(connection: BareConnection, nth: number, count: number): Promise<Answer> {
    const { base } = this.data;
    const points = Array.from({ length: count }, (_, at) => {
      const vector = vectorAt(base, (nth * 31 + at) % base.count).slice();
      // A vector that is already there would need no indexing.
      vector[nth % base.dimension]! += 0.01;
      return message(PointInput, { id: `new-${nth}-${at}`, vector });
    });
    const body = framed(upsert.request.encode(message(upsert.request, { collection, points })));
    const answer = await connection.call(UPSERT_PATH, body);
    if (!hasStatus(answer, status.OK)) return answer;
    const { versions } = upsert.response.decode(replyOf(answer));
    points.forEach(({ id }, at) => this.acknowledged.set(id, versions[at]!));
    return answer;
  }
}

function hasStatus({ trailers }: Answer, code: status): boolean {
  return trailers['grpc-status'] === String(code);
}

function isRefusal(answer: Answer): boolean {
  return hasStatus(answer, status.RESOURCE_EXHAUSTED) && 'grpc-retry-pushback-ms' in answer.trailers;
}

function noOutcomes(): Outcomes {
  return { seconds: 0, behindMs: 0, readMs: [], writeMs: [], refusalMs: [], failures: [], unsent: 0 };
}
