import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { embeddedSettings } from '../embedded/options';
import { embeddingOf } from './embedding';
import { type Flags, resolveSettings, toInvocation } from './resolve';

const url = 'https://example.com/v1';
const optionsOf = (flags: Flags, env = {}) => embeddingOf(resolveSettings('router', flags, env));

it('has no default unless it is given one', () => {
  expect(optionsOf({})).toEqual({ embedders: [] });
  expect(optionsOf({ defaultEmbedder: 'local' }).defaultEmbedder).toBe('local');
});

it('makes a lone endpoint the default', () => {
  expect(optionsOf({ embedderUrl: url, embedderModel: 'm' }, { NEARCAST_EMBEDDER_KEY: 'k' })).toEqual({
    embedders: [{ name: 'remote', url, model: 'm', key: 'k' }],
    defaultEmbedder: 'remote',
  });
});

it("reads the same embedders from a file, in a cluster's router, and from the options of open", () => {
  const folder = mkdtempSync(join(tmpdir(), 'nearcast-embedders-'));
  const config = join(folder, 'nearcast.yaml');
  const lines = [
    'embedders:',
    `  big: {url: "${url}", model: m, key_variable: EXAMPLE_KEY, dimensions: 256, timeout: 5s}`,
    '  e5: {model: e5, query-prefix: "query: ", pooling: cls}',
  ];
  writeFileSync(config, lines.join('\n'));
  process.env.EXAMPLE_KEY = 'k';
  const settings = resolveSettings('cluster', { config }, {});
  rmSync(folder, { recursive: true });
  const embedders = [
    { name: 'big', url, model: 'm', key: 'k', dimensions: 256, timeoutMs: 5000 },
    { name: 'e5', model: 'e5', queryPrefix: 'query: ', pooling: 'cls' },
  ];
  expect(embeddingOf(settings)).toEqual({ embedders });
  expect(optionsOf({}, toInvocation('router', settings).env)).toEqual({ embedders });
  const given = {
    big: { url, model: 'm', key: 'k', dimensions: 256, timeout: '5s' },
    e5: { model: 'e5', queryPrefix: 'query: ', pooling: 'cls' },
  };
  expect(embeddingOf(embeddedSettings('data', { embedders: given }))).toEqual({ embedders });
});

it.each<[Flags, string]>([
  [{ defaultEmbedder: 'horse' }, '--default-embedder: expected one of local'],
  [{ embedderUrl: url }, 'needs --embedder-model'],
  [{ embedderKey: 'horse' }, '--embedder-key needs --embedder-url'],
  [{ embedderUrl: `${url}?key=horse`, embedderModel: 'm' }, 'without credentials or a query'],
  [{ embedderUrl: url, embedderModel: 'm', embedders: 'remote: {model: m}' }, 'both describe remote'],
  [{ embedders: '{a: {key: horse' }, 'expected a map'],
  [{ embedders: 'a: {horse: x}' }, '--embedders: a has an unknown field'],
  [{ embedders: `a: {url: "${url}"}` }, 'a needs a model'],
  [{ embedders: 'a: {model: m, key: horse}' }, 'a.key is only for an embedder with a url'],
  [{ embedders: 'a: {model: m, url: "https://me:horse@example.com"}' }, 'a.url: expected'],
  [{ embedders: `a: {model: m, url: "${url}", key-variable: horse}` }, 'expected a variable that is set'],
])('refuses %j without quoting it', (flags, words) => {
  expect(() => optionsOf(flags)).toThrow(words);
  expect(() => optionsOf(flags)).not.toThrow('horse');
});
