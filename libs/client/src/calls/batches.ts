import { errorOf, InvalidArgumentError, NearcastError, UnknownError } from '../errors';
import { RPCS } from '../generated/tables';
import { checkMessage } from '../messages/check-request';
import { shown } from '../messages/flaw';
import type { Message, RpcName } from '../messages/schema';
import { objectOf } from './binder';
import type { Calls } from './calls';
import { Lifetime } from './lifetime';
import { type BatchOptions, type CallOptions, checkAtLeast } from './options';

/** An RPC that creates or replaces a list of items, which may as well be sent in parts. */
export interface BatchedWrite {
  rpc: RpcName;
  /** The SDK's method, as errors name it. */
  method: string;
  /** The request's field that holds the items. */
  field: string;
  /** The items' message. */
  type: string;
  /** Of two items with the same key, the later must win. */
  keyOf(item: Message): unknown;
}

/** Resolves with the response to each batch, in order. An error has `progress`. */
export async function writeInBatches(
  calls: Calls,
  write: BatchedWrite,
  scope: Message,
  source: unknown,
  options: BatchOptions = {},
): Promise<Message[]> {
  const {
    batchSize = 1000,
    batchBytes = 4 << 20,
    concurrency = 4,
    ...rest
  } = objectOf('the options', options);
  const { signal, timeoutMs, ...fields } = rest;
  for (const [name, value] of Object.entries({ batchSize, batchBytes, concurrency }))
    checkAtLeast(name, value, 1);
  for (const name of [...Object.keys(scope), write.field]) {
    if (name in fields) throw new InvalidArgumentError(`${name} is not an option of ${write.method}`);
  }
  const request = checkMessage(RPCS[write.rpc].request, { ...fields, ...scope });

  return calls.hold(async () => {
    const reading = new Lifetime({ signal, timeoutMs });
    const batches = new Batches(calls, write, request, reading, { signal, timeoutMs }, concurrency);
    try {
      const items = checkedItems(write, source, reading);
      let batch: Message[] = [];
      let bytes = 0;
      for await (const item of items) {
        const itemBytes = bytesOf(item);
        if (batch.length > 0 && bytes + itemBytes > batchBytes) await batches.send(batch.splice(0));
        bytes = itemBytes + (batch.length === 0 ? 0 : bytes);
        if (batch.push(item) < batchSize) continue;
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
function checkedItems(
  { field, type }: BatchedWrite,
  source: unknown,
  reading: Lifetime,
): Message[] | AsyncIterable<Message> {
  const check = (item: unknown, at: number): Message => checkMessage(type, item, [field, at]);
  if (Array.isArray(source)) return Array.from(source, check);
  const iterable = Object(source) as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
  if (iterator === undefined)
    throw new InvalidArgumentError(`${field} must be an array or an iterable, but is ${shown(source)}`);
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

/** The requests of one write. Two that share a key are never under way together, and none starts after a failure. */
class Batches {
  /** A batch has its response once it is stored. */
  private readonly batches: { start: number; size: number; response?: Message }[] = [];
  private readonly flights = new Map<Promise<void>, Set<unknown>>();
  private sent = 0;
  private failure: NearcastError | undefined;

  constructor(
    private readonly calls: Calls,
    private readonly write: BatchedWrite,
    private readonly request: Message,
    private readonly reading: Lifetime,
    private readonly options: CallOptions,
    private readonly concurrency: number,
  ) {}

  /** Resolves once the batch is under way. */
  async send(items: Message[]): Promise<void> {
    const keys = items.map((item) => this.write.keyOf(item));
    for (const [flight, others] of [...this.flights]) if (keys.some((key) => others.has(key))) await flight;
    while (this.flights.size >= this.concurrency) await Promise.race(this.flights.keys());
    this.reading.throwIfEnded();

    const start = this.sent;
    const number = this.batches.push({ start, size: items.length }) - 1;
    this.sent += items.length;
    const given = this.request.requestId as string | undefined;
    const requestId = given && number > 0 ? `${given}/${number}` : given;
    const request = { ...this.request, [this.write.field]: items, ...(requestId && { requestId }) };
    const { signal, timeoutMs } = this.options;
    const leftMs = timeoutMs === undefined ? undefined : Math.max(0, this.reading.deadline - Date.now());
    const flight: Promise<void> = this.calls
      .send(this.write.rpc, request, { signal, timeoutMs: leftMs })
      .then(
        (response) => void (this.batches[number]!.response = response),
        (error: unknown) => this.fail(error, start),
      )
      .finally(() => this.flights.delete(flight));
    this.flights.set(flight, new Set(keys));
  }

  /** @param start The position in the whole write from which the error counts items. */
  fail(cause: unknown, start = 0): void {
    const { field } = this.write;
    const error =
      cause instanceof NearcastError
        ? cause
        : new UnknownError(`the ${field} could not be read: ${String(cause)}`, { cause });
    const message = error.message.replace(
      new RegExp(`^${field}\\[(\\d+)\\]`),
      (_, at: string) => `${field}[${start + Number(at)}]`,
    );
    this.failure ??= errorOf(error.code, message, error);
    this.reading.end(this.failure);
  }

  async result(): Promise<Message[]> {
    await Promise.all(this.flights.keys());
    if (this.failure === undefined) return this.batches.map(({ response }) => response!);
    const upserted = this.batches.reduce((sum, { size, response }) => sum + (response ? size : 0), 0);
    const resumeAt = this.batches.find(({ response }) => response === undefined)?.start ?? upserted;
    const { code, message, cause, retryDelayMs } = this.failure;
    const stored = `${upserted} ${this.write.field} were stored, among them the first ${resumeAt}`;
    const details = { cause, retryDelayMs, progress: { upserted, resumeAt } };
    throw errorOf(code, upserted === 0 ? message : `${message} (${stored})`, details);
  }
}
