/** The settings that name a router's embedders. */
import type { EmbedderOptions, EmbeddingOptions } from '@nearcast/embedding';
import { parse } from 'yaml';
import * as z from 'zod';
import { KEY } from './access';
import { canonical, DURATION, integer, type Kind, NAME, oneOf, path, type Setting } from './kinds';
import type { PartialValues, SettingName } from './settings';
import { UsageError } from './usage-error';

/** The embedder that `--embedder-url` describes, and the one that needs no settings. */
const REMOTE = 'remote';
const LOCAL = 'local';

function isEndpoint(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && /^https?:$/.test(url.protocol) && url.username === '' && url.password === '';
}

/** JSON is YAML too. As in the file, every scalar stays text. */
function parseYaml(given: unknown): unknown {
  try {
    return typeof given === 'string' ? parse(given, { schema: 'failsafe', logLevel: 'error' }) : given;
  } catch {
    return undefined;
  }
}

const MODEL = {
  schema: z.string().regex(/^\P{Cc}{1,256}$/u),
  expected: 'up to 256 characters',
  placeholder: 'name',
};
const PREFIX = { schema: z.string().max(1024), expected: 'up to 1024 characters', placeholder: 'text' };
const FOLDER = { schema: path, expected: 'the path of a folder', placeholder: 'folder' };

/** The fields of one entry of `embedders`. */
const FIELDS = {
  model: MODEL,
  'query-prefix': PREFIX,
  'document-prefix': PREFIX,
  'max-characters': integer(1, 1 << 20),
  'batch-size': integer(1, 256),
  timeout: DURATION,
  url: { schema: z.string().refine(isEndpoint), expected: 'an http or https URL without credentials' },
  key: KEY,
  'key-variable': { schema: z.string().regex(/^[A-Za-z_]\w*$/), expected: 'the name of a variable' },
  dimensions: integer(1, 16_384),
  concurrency: integer(1, 256),
  pooling: oneOf('mean', 'cls', 'last_token'),
  threads: integer(1, 256),
} satisfies Record<string, Pick<Kind<unknown>, 'schema' | 'expected'>>;

type Field = keyof typeof FIELDS;
type Entry = { [Name in Field]?: z.output<(typeof FIELDS)[Name]['schema']> };

const FIELD_NAMES = Object.keys(FIELDS) as Field[];
const ENDPOINT_FIELDS: Field[] = ['key', 'key-variable', 'dimensions', 'concurrency'];
const LOCAL_FIELDS: Field[] = ['pooling', 'threads'];

export const EMBEDDING_SETTINGS = {
  defaultEmbedder: {
    ...NAME,
    description: `The embedder of memory, and of a collection that asks for the default: ${LOCAL}, or a configured one`,
  },
  embedderUrl: {
    // A query may hold a key, and this value goes on command lines.
    schema: z.string().refine((text) => isEndpoint(text) && !text.includes('?')),
    expected: 'an http or https URL without credentials or a query',
    placeholder: 'url',
    description: `An OpenAI-compatible endpoint. It becomes the embedder ${REMOTE}, and the default unless another is named`,
  },
  embedderModel: { ...MODEL, description: 'The model to ask --embedder-url for' },
  embedderKey: { ...KEY, description: 'The key of --embedder-url' },
  embedders: {
    schema: z.preprocess(parseYaml, z.record(NAME.schema, z.record(z.string(), z.string()))),
    expected: 'a map in YAML or JSON from names to fields, such as {small: {url: URL, model: NAME}}',
    placeholder: 'map',
    description: 'Further embedders, each an endpoint or a local model',
    secret: true,
  },
  modelFolder: {
    ...FOLDER,
    description: 'Where local models are kept and downloaded to; by default ~/.cache/nearcast/models',
  },
  transformersFolder: {
    ...FOLDER,
    description:
      'Where the package that runs local models is installed; by default beside Nearcast, or in ~/.cache/nearcast/transformers',
  },
} satisfies Record<string, Setting>;

/** For the commands that run a router. */
export const EMBEDDING_DEFAULTS = {
  defaultEmbedder: undefined,
  embedderUrl: undefined,
  embedderModel: undefined,
  embedderKey: undefined,
  embedders: undefined,
  modelFolder: undefined,
  transformersFolder: undefined,
};

/** Throws a UsageError, which quotes no value: a slip may have put a key anywhere. */
export function embeddingOf(
  settings: PartialValues,
  source: (name: SettingName) => string = String,
): EmbeddingOptions {
  const {
    embedderUrl: url,
    embedderModel: model,
    embedderKey: key,
    modelFolder,
    transformersFolder,
  } = settings;
  const embedders = Object.entries(settings.embedders ?? {}).map(([name, fields]) =>
    embedderOf(name, fields, `${source('embedders')}: ${name}`),
  );
  if (url !== undefined) {
    if (model === undefined) throw new UsageError(`${source('embedderUrl')} needs --embedder-model`);
    if (embedders.some(({ name }) => name === REMOTE))
      throw new UsageError(`${source('embedderUrl')} and ${source('embedders')} both describe ${REMOTE}`);
    embedders.push({ name: REMOTE, url, model, key });
  } else if ((model ?? key) !== undefined) {
    throw new UsageError(
      `${source(model === undefined ? 'embedderKey' : 'embedderModel')} needs --embedder-url`,
    );
  }
  const { defaultEmbedder = url === undefined ? undefined : REMOTE } = settings;
  const names = new Set([LOCAL, ...embedders.map(({ name }) => name)]);
  if (defaultEmbedder !== undefined && !names.has(defaultEmbedder))
    throw new UsageError(`${source('defaultEmbedder')}: expected one of ${[...names].join(', ')}`);
  return { embedders, defaultEmbedder, modelFolder, transformersFolder };
}

function embedderOf(name: string, fields: Record<string, string>, place: string): EmbedderOptions {
  const entry = entryOf(fields, place);
  const { url, model, dimensions, concurrency, pooling, threads, 'key-variable': variable } = entry;
  if (model === undefined) throw new UsageError(`${place} needs a model`);
  const misplaced = (url === undefined ? ENDPOINT_FIELDS : LOCAL_FIELDS).find((field) => field in entry);
  if (misplaced !== undefined)
    throw new UsageError(
      `${place}.${misplaced} is only for an embedder ${url === undefined ? 'with' : 'without'} a url`,
    );
  if (variable !== undefined && entry.key !== undefined)
    throw new UsageError(`${place} has both key and key-variable; give one`);
  const key = variable === undefined ? entry.key : KEY.schema.safeParse(process.env[variable]?.trim()).data;
  if (variable !== undefined && key === undefined)
    throw new UsageError(`${place}.key-variable: expected a variable that is set to ${KEY.expected}`);
  return {
    ...{ name, url, model, key, dimensions, concurrency, pooling, threads },
    queryPrefix: entry['query-prefix'],
    documentPrefix: entry['document-prefix'],
    maxCharacters: entry['max-characters'],
    batchSize: entry['batch-size'],
    timeoutMs: entry.timeout,
  };
}

function entryOf(fields: Record<string, string>, place: string): Entry {
  const entry: Record<string, unknown> = {};
  for (const [written, text] of Object.entries(fields)) {
    const field = FIELD_NAMES.find((known) => canonical(known) === canonical(written));
    if (field === undefined)
      throw new UsageError(`${place} has an unknown field; expected ${FIELD_NAMES.join(', ')}`);
    const { schema, expected } = FIELDS[field];
    const result = schema.safeParse(text);
    if (!result.success) throw new UsageError(`${place}.${field}: expected ${expected}`);
    entry[field] = result.data;
  }
  return entry;
}
