import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { createHttpAdapter } from '../rest/http-adapter';
import { addDashboard } from './dashboard-routes';

let root: string;
let fastify: any;

beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), 'nearcast-dashboard-'));
  writeFileSync(join(root, 'secret.txt'), 'secret');
  fastify = createHttpAdapter().getInstance();
  addDashboard(fastify, join(root, 'dist'));
});
afterEach(() => rmSync(root, { recursive: true }));

function build() {
  mkdirSync(join(root, 'dist/assets'), { recursive: true });
  writeFileSync(join(root, 'dist/index.html'), 'page');
  writeFileSync(join(root, 'dist/assets/main-1a.js'), 'script');
}

const get = (url: string, headers = {}) => fastify.inject({ url, headers });

it('says that it is not built, and serves once it is', async () => {
  expect((await get('/dashboard')).json().error.message).toMatch(/npm run build/);
  build();
  expect((await get('/dashboard')).body).toBe('page');
});

it.each(['/dashboard', '/dashboard/', '/dashboard/collections/a.js/points?tenant=b'])(
  'gives the page for %s, to be checked at each visit and never framed',
  async (url) => {
    build();
    const { body, headers } = await get(url);
    expect(body).toBe('page');
    expect(headers).toMatchObject({ 'cache-control': 'no-cache', 'x-frame-options': 'DENY' });
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
    expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|data:/);
    expect(await get(url, { 'if-none-match': headers.etag })).toMatchObject({ statusCode: 304, body: '' });
  },
);

it('lets an asset be kept, and compresses it for those who ask', async () => {
  build();
  const url = '/dashboard/assets/main-1a.js';
  const { rawPayload, headers } = await get(url, { 'accept-encoding': 'br, gzip;q=0.5' });
  expect(gunzipSync(rawPayload).toString()).toBe('script');
  expect(headers).toMatchObject({
    'cache-control': expect.stringContaining('immutable'),
    'content-encoding': 'gzip',
    'content-type': 'text/javascript; charset=utf-8',
  });
  expect((await get(url, { 'accept-encoding': 'gzip;q=0' })).body).toBe('script');
});

it('serves nothing from outside its build, and no page in place of an asset', async () => {
  build();
  expect((await get('/dashboard/..%2Fsecret.txt')).body).toBe('page');
  for (const name of ['old.js', '..%2F..%2Fsecret.txt']) {
    const { statusCode, headers } = await get(`/dashboard/assets/${name}`);
    expect([statusCode, headers['cache-control']]).toEqual([404, undefined]);
  }
});
