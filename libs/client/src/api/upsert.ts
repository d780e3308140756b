import { objectOf } from '../calls/binder';
import type { Calls } from '../calls/calls';
import { Lifetime } from '../calls/lifetime';
import { type CallOptions, checkAtLeast } from '../calls/options';
import { errorOf, InvalidArgumentError, NearcastError, UnknownError } from '../errors';
import type { PointInput, UpsertRequest, UpsertResponse } from '../generated/messages';
import { checkMessage } from '../messages/check-request';
import { shown } from '../messages/flaw';
import type { Message } from '../messages/schema';
import type { Payload } from '../messages/values';

export type PointSource<P = Payload> = Iterable<PointInput<P>> | AsyncIterable<PointInput<P>>;

export interface UpsertOptions extends CallOptions, Omit<UpsertRequest, 'collection' | 'tenant' | 'points'> {
  /** The most points in one request. The default is 1,000. */
  batchSize?: number | undefined;
  /** About the most bytes in one request. The default is 4 MiB. */
  batchBytes?: number | undefined;
  /** The most requests under way. The source is not read meanwhile. The default is 4. */
  concurrency?: number | undefined;
}

export async function upsert(
  calls: Calls,
  scope: Pick<UpsertRequest, 'collection' | 'tenant'>,
  source: PointSource<unknown>,
  options: UpsertOptions = {},
): Promise<UpsertResponse> {
  const {
    batchSize = 1000,
    batchBytes = 4 << 20,
    concurrency = 4,
    ...rest
  } = objectOf('the options', options);
  const { signal, timeoutMs, ...fields } = rest;
  for (const [name, value] of Object.entries({ batchSize, batchBytes, concurrency }))
    checkAtLeast(name, value, 1);
  for (const name of [...Object.keys(scope), 'points']) {
    if (name in fields) throw new InvalidArgumentError(`${name} is not an option of upsert`);
  }
  const request = checkMessage('UpsertRequest', { ...fields, ...scope });

  return calls.hold(async () => {
    const reading = new Lifetime({ signal, timeoutMs });
    const batches = new Batches(calls, request, reading, { signal, timeoutMs }, concurrency);
    try {
      const points = checkedPoints(source, reading);
      let batch: Message[] = [];
      let bytes = 0;
      for await (const point of points) {
        const pointBytes = bytesOf(point);
        if (batch.length > 0 && bytes + pointBytes > batchBytes) await batches.send(batch.splice(0));
        bytes = pointBytes + (batch.length === 0 ? 0 : bytes);
        if (batch.push(point) < batchSize) continue;
        await batches.send(batch);
        batch = [];
      }
      if (batch.length > 0) await batches.send(batch);
    } catch (error) {
      batches.fail(error);
    }
    return batches.result().finally(() => reading.release());
  });
}

/** An array is checked whole before any of it is sent. Any other source is checked as it is read. */
function checkedPoints(source: PointSource<unknown>, reading: Lifetime): Message[] | AsyncIterable<Message> {
  const check = (point: unknown, at: number): Message => checkMessage('PointInput', point, ['points', at]);
  if (Array.isArray(source)) return Array.from(source, check);
  const iterable = Object(source) as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
  if (iterator === undefined)
    throw new InvalidArgumentError(`points must be an array or an iterable, but is ${shown(source)}`);
  return (async function* () {
    try {
      for (let at = 0; ; at++) {
        const next = await reading.race(Promise.resolve(iterator.next()));
        if (next.done === true) return;
        yield check(next.value, at);
      }
    } finally {
      // A source that is stuck would not answer this either.
      Promise.resolve(iterator.return?.()).catch(() => undefined);
    }
  })();
}

function bytesOf(value: unknown): number {
  if (typeof value === 'string') return 4 + value.length;
  if (typeof value !== 'object' || value === null) return 10;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  let bytes = 4;
  for (const [key, member] of Object.entries(value)) bytes += key.length + bytesOf(member);
  return bytes;
}

/** The requests of one upsert. Two that share an id are never under way together, and none starts after a failure. */
class Batches {
  /** By batch, once it is stored. */
  private readonly versions: (number[] | undefined)[] = [];
  private readonly flights = new Map<Promise<void>, Set<unknown>>();
  private sent = 0;
  private failure: NearcastError | undefined;

  constructor(
    private readonly calls: Calls,
    private readonly request: Message,
    private readonly reading: Lifetime,
    private readonly options: CallOptions,
    private readonly concurrency: number,
  ) {}

  /** Resolves once the batch is under way. */
  async send(points: Message[]): Promise<void> {
    const ids = new Set(points.map(({ id }) => id));
    for (const [flight, others] of [...this.flights])
      if (points.some(({ id }) => others.has(id))) await flight;
    while (this.flights.size >= this.concurrency) await Promise.race(this.flights.keys());
    this.reading.throwIfEnded();

    const number = this.versions.push(undefined) - 1;
    const start = this.sent;
    this.sent += points.length;
    const given = this.request.requestId as string | undefined;
    const requestId = given && number > 0 ? `${given}/${number}` : given;
    const request = { ...this.request, points, ...(requestId && { requestId }) };
    const { signal, timeoutMs } = this.options;
    const leftMs = timeoutMs === undefined ? undefined : Math.max(0, this.reading.deadline - Date.now());
    const flight: Promise<void> = this.calls
      .send('PointService.Upsert', request, { signal, timeoutMs: leftMs })
      .then(
        ({ versions }) => void (this.versions[number] = versions as number[]),
        (error: unknown) => this.fail(error, start),
      )
      .finally(() => this.flights.delete(flight));
    this.flights.set(flight, ids);
  }

  /** @param start The position in the whole upsert from which the error counts points. */
  fail(cause: unknown, start = 0): void {
    const error =
      cause instanceof NearcastError
        ? cause
        : new UnknownError(`the points could not be read: ${String(cause)}`, { cause });
    const message = error.message.replace(
      /^points\[(\d+)\]/,
      (_, at: string) => `points[${start + Number(at)}]`,
    );
    this.failure ??= errorOf(error.code, message, error);
    this.reading.end(this.failure);
  }

  async result(): Promise<UpsertResponse> {
    await Promise.all(this.flights.keys());
    const stored = (batches: (number[] | undefined)[]): number[] => batches.flatMap((batch) => batch ?? []);
    const versions = stored(this.versions);
    const upserted = versions.length;
    if (this.failure === undefined) return { upserted, versions };
    const gap = this.versions.indexOf(undefined);
    const resumeAt = gap < 0 ? upserted : stored(this.versions.slice(0, gap)).length;
    const { code, message, cause, retryDelayMs } = this.failure;
    const note = upserted === 0 ? '' : ` (${upserted} points were stored, among them the first ${resumeAt})`;
    throw errorOf(code, message + note, { cause, retryDelayMs, progress: { upserted, resumeAt } });
  }
}
