import { Embedder, findTransformers, LOCAL_EMBEDDER, type Purpose } from '@nearcast/embedding';
import { type Call, inMiB, LIMITS, type Runtime, Status } from '@nearcast/platform';
import type * as api from '@nearcast/proto';
import type { CollectionSpec, EmbedderSettings } from '@nearcast/proto/internal';
import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { RouterOptions } from '../options';
import { OPTIONS, RUNTIME } from '../tokens';
import { checkFieldPath } from '../validation/filter';
import { quote, Refusal } from '../validation/refusal';
import { EmbeddingMetrics } from './embedding-metrics';

const DEFAULT_PATH = 'text';
const PROBE_TEXT = 'dimension';

/** A text that awaits its vector. */
export interface Unembedded {
  /** The point or search of the request that has the text. It is the same object in each attempt at a call. */
  source: object;
  text: string;
  /** What gets the vector. */
  target: { vector: Float32Array };
}

/** An embedder as a collection would keep it, and the length of its vectors. */
export interface ChosenEmbedder {
  settings: EmbedderSettings;
  dimension: number;
}

/** The embedders that this router's settings name. */
@Injectable()
export class Embedders implements OnApplicationShutdown {
  /** Undefined if the server has no default embedder. */
  readonly defaultName: string | undefined;
  private readonly byName = new Map<string, Embedder>();
  private readonly metrics: EmbeddingMetrics;
  /** By source, so that an attempt that the directory repeats embeds nothing again. An entry goes with its request. */
  private readonly embedded = new WeakMap<object, { model: string; text: string; vector: Float32Array }>();

  constructor(@Inject(OPTIONS) options: RouterOptions, @Inject(RUNTIME) { metrics }: Runtime) {
    const { embedders = [], defaultEmbedder, modelFolder, transformersFolder } = options;
    for (const one of [LOCAL_EMBEDDER, ...embedders]) {
      this.byName.set(one.name, new Embedder(one, { modelFolder, transformersFolder }));
    }
    this.defaultName = defaultEmbedder;
    // An operator who asks for it learns of the missing package now, not from the first user.
    if (defaultEmbedder !== undefined && this.named(defaultEmbedder).isLocal)
      findTransformers(defaultEmbedder, transformersFolder);
    this.metrics = new EmbeddingMetrics(metrics, this.byName.values());
  }

  onApplicationShutdown(): void {
    for (const embedder of this.byName.values()) embedder.close();
  }

  list(): api.EmbedderInfo[] {
    return [...this.byName.keys()]
      .sort()
      .map((name) => ({ name, model: this.named(name).model, isDefault: name === this.defaultName }));
  }

  /** Checks a request's `embedder`, and that it works. */
  async choose(given: api.Embedder, call: Call): Promise<ChosenEmbedder> {
    const name = given.name === '' ? this.defaultName : given.name;
    if (name === undefined) {
      throw new Refusal(
        `embedder.name is required, as the server has no default embedder; it has ${this.names()}`,
      );
    }
    const embedder = this.named(name);
    const { model } = embedder;
    if (given.model !== '' && given.model !== model) {
      throw new Refusal(
        `embedder.model is ${quote(given.model)}, but embedder ${quote(name)} has ${quote(model)}; ` +
          "only the server's settings choose models",
      );
    }
    const path = given.path === '' ? DEFAULT_PATH : given.path;
    checkFieldPath('embedder.path', path);
    const [probe] = await this.metrics.embed(embedder, [PROBE_TEXT], 'document', call);
    return { settings: { name, path, model }, dimension: probe!.length };
  }

  /** Gives every target its vector, by the embedder that the collection must have. */
  async fill(
    items: readonly Unembedded[],
    purpose: Purpose,
    collection: CollectionSpec,
    call: Call,
  ): Promise<void> {
    const embedder = this.embedderOf(collection);
    const { model } = embedder;
    const { dimension } = collection.settings;
    checkEmbeddedSize(items.length, collection);

    const vectors = new Map<string, Float32Array>();
    for (const { source, text } of items) {
      const known = this.embedded.get(source);
      if (known?.model === model && known.text === text) vectors.set(text, known.vector);
    }
    const texts = [...new Set(items.map(({ text }) => text))].filter((text) => !vectors.has(text));
    if (texts.length > 0) {
      const fresh = await this.metrics.embed(embedder, texts, purpose, call);
      texts.forEach((text, at) => vectors.set(text, fresh[at]!));
    }
    for (const { source, text, target } of items) {
      const vector = vectors.get(text)!;
      if (vector.length !== dimension) {
        throw mismatch(
          collection,
          `gave a vector of ${vector.length} values, but the dimension is ${dimension}`,
        );
      }
      this.embedded.set(source, { model, text, vector });
      target.vector = vector;
    }
  }

  private embedderOf(collection: CollectionSpec): Embedder {
    const { name, model } = collection.settings.embedder!;
    const embedder = this.byName.get(name);
    if (embedder?.model === model) return embedder;
    const state = embedder
      ? `now has the model ${quote(embedder.model)}`
      : "is not in this router's settings";
    throw mismatch(
      collection,
      `${state}, but the vectors are by ${quote(model)}. Put that model back in the settings, ` +
        'or name an embedder that has it with UpdateCollection',
    );
  }

  private named(name: string): Embedder {
    const embedder = this.byName.get(name);
    if (embedder !== undefined) return embedder;
    throw new Refusal(`embedder.name is ${quote(name)}, but the server's embedders are ${this.names()}`);
  }

  private names(): string {
    return [...this.byName.keys()].sort().join(', ');
  }
}

function mismatch({ name, settings }: CollectionSpec, problem: string): Refusal {
  const subject = `embedder ${quote(settings.embedder!.name)} of collection ${quote(name)}`;
  return new Refusal(`${subject} ${problem}`, true, Status.FAILED_PRECONDITION);
}

/** The vectors count against the size of a request as if it had brought them. */
function checkEmbeddedSize(count: number, { name, settings }: CollectionSpec): void {
  const most = Math.floor(LIMITS.requestBytes / (4 * settings.dimension));
  if (count <= most) return;
  throw new Refusal(
    `the request has ${count} texts to embed, but one to collection ${quote(name)} may have ${most}: ` +
      `their vectors count against the limit of ${inMiB(LIMITS.requestBytes)}`,
    true,
  );
}
