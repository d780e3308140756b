/** The demo is the cluster, with authentication. The tests run in order, and the last ones break and stop it. */
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { connect, type Nearcast } from '@nearcast/client';
import type { Browser } from 'playwright-core';
import {
  eventually,
  isRunning,
  releaseLater,
  ROOT,
  signalLater,
  temporaryFolder,
  TestProcess,
} from '../testing';
import { ADMIN_KEY } from '../testing/credentials';
import { heldPort } from '../testing/ports';
import { launchBrowser, Visitor } from './browser';

const HTML = `<img src=x onerror=alert(1)><u>"&amp;'</u><script>alert(2)</script>`;
const TENANT = `${HTML} 100%25 #?/..`;
const ID = `${HTML}&point=+`;
const DOCS = '/collections/api-docs';

let demo: TestProcess;
let takenPort: number;
let origin: string;
let data: string;
let db: Nearcast;
let browser: Browser;
let visitor: Visitor;

const numbered = (prefix: string, from: number, to: number) =>
  Array.from({ length: to - from }, (_, at) => `${prefix}${String(from + at).padStart(2, '0')}`);
const notes = (tenant = TENANT) => db.collection('notes', { tenant });
const inNotes = (tab: string) => `/collections/notes/${tab}#${new URLSearchParams({ tenant: TENANT })}`;
const pidOf = (child: string) => Number(readFileSync(join(data, child, 'pid'), 'utf8'));

async function enter(path: string, key = ADMIN_KEY): Promise<void> {
  await visitor.open(path);
  await visitor.signIn(key);
}

async function fillNotes(): Promise<void> {
  await db.collections.create({ name: 'notes', dimension: 2, multiTenant: true, textFields: ['text'] });
  const sparse = { terms: { indices: [3], values: [1] } };
  const payload = { text: `comets ${HTML}`, [HTML]: null, n: -1 };
  await notes().upsert([
    { id: ID, vector: [0.1, -1], payload, sparse, ttlSeconds: 3600 },
    ...numbered('note-', 0, 30).map((id, n) => ({ id, vector: [1, n], payload: { n, text: 'tides' } })),
  ]);
  const points = [{ id: 'only', vector: [1, -1], payload: { text: 'comets' } }];
  await Promise.all(['$shared', ...numbered('user-', 0, 25)].map((tenant) => notes(tenant).upsert(points)));
}

beforeAll(async () => {
  takenPort = await heldPort();
  const ports = { NEARCAST_HTTP_PORT: String(takenPort), NEARCAST_GRPC_PORT: '0' };
  const env = {
    ...ports,
    NEARCAST_ADMIN_KEY: ADMIN_KEY,
    NEARCAST_SKIP_BUILD: '1',
    TMPDIR: temporaryFolder(),
  };
  // As `npm run demo` runs it, but without npm in between, whose end would not reach the demo.
  const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  demo = new TestProcess('sh', ['-c', scripts.demo], { cwd: ROOT, env });
  // A kill would leave its cluster running.
  releaseLater({ release: () => demo.stop().then(() => undefined) });
  browser = await launchBrowser();
  const [, address, folder] = await demo.printed(/Dashboard +(\S+)\/dashboard.*deletes (\S+)\.\n/s);
  [origin, data] = [address!, folder!];
  db = connect(origin, { apiKey: ADMIN_KEY });
  await fillNotes();
});

describe('the dashboard', () => {
  beforeEach(async () => {
    visitor = await Visitor.of(browser, origin);
  });
  afterEach(() => expect(visitor.faults).toEqual([]));

  it('asks for a key, keeps it for the tab alone, and shows the live cluster', async () => {
    const { page } = visitor;
    await enter('', 'wrong');
    await page.getByRole('alert').waitFor();
    await visitor.inspect('sign-in');
    await visitor.signIn(ADMIN_KEY);
    await visitor.sees('Healthy');
    await page.reload();
    await visitor.seesColumn('Shards', 1, Array(8).fill(expect.stringMatching(/^shard-\d$/)));
    await visitor.seesColumn('Nodes', 4, [...Array(3).fill(expect.stringMatching(/^[\d.]+ MiB of /)), '–']);
    for (const figure of [/^Searches (0\.)?[1-9]/, /^Median [\d.]+ ms/, /^shard-2 [\d.]+ MiB/])
      await visitor.sees(figure);
    await visitor.inspect('cluster');
    expect(page.url()).toBe(`${origin}/dashboard/cluster`);
    expect(JSON.stringify(await page.context().storageState())).not.toContain(ADMIN_KEY);

    await visitor.click('Dark theme');
    await visitor.click('Sign out');
    await page.reload();
    await visitor.sees('Only this tab keeps it');
    expect(await page.locator('html').getAttribute('data-theme')).toBe('dark');
  });

  it('lights up a search on the map, and searches from a point', async () => {
    const { page } = visitor;
    const id = 'fs.readFile';
    const docs = db.collection('api-docs');
    const { vector } = (await docs.get([id], { withVector: true })).points[0]!;
    const { hits, plan } = await docs.search({ vector, explain: true });
    const asked = plan!.rankings[0]!.shards.map(({ shard }) => `Shard ${shard} was asked`);
    const canvas = page.getByRole('application', { name: /^Map of 3,000 of .* with 10 hits/ });

    await enter(`${DOCS}/map`);
    await visitor.fill({ 'Search by': 'point', Point: id });
    await page.keyboard.press('Enter');
    await canvas.waitFor({ timeout: 60_000 });
    await visitor.sees(`Asked ${asked.length} of 8 shards`);
    expect(await page.locator('.hits b').allTextContents()).toEqual(hits.map((hit) => hit.id));
    expect(await page.locator('.legend .asked').allTextContents()).toEqual(asked.sort());
    await visitor.inspect('map');
    if (process.env.MAP_PICTURE) {
      await visitor.useTheme('dark');
      await page.screenshot({ path: resolve(ROOT, process.env.MAP_PICTURE), quality: 85 });
    }

    await visitor.click('Clear');
    await visitor.sees('Click a point');
    await visitor.inspect('map-idle');
    const { x, y, width, height } = (await page.getByRole('application').boundingBox())!;
    let step = 0;
    await eventually(async () => {
      await page.mouse.move(x + width / 2 + 9 * step++, y + height / 2);
      return page.getByRole('tooltip').isVisible();
    });
    await page.getByRole('tooltip').locator('small:not(:empty)').waitFor();
    const pointed = (await page.getByRole('tooltip').locator('b').textContent())!;
    await page.mouse.down();
    await page.mouse.up();
    await canvas.waitFor();
    expect(await page.getByLabel('Point', { exact: true }).inputValue()).toBe(pointed);

    if (!process.env.SCREENSHOTS) return;
    await visitor.click('3D');
    await page.locator('[aria-busy=true]').waitFor();
    await canvas.waitFor({ timeout: 60_000 });
    await visitor.inspect('map-3d');
  });

  it('turns and zooms a map, by pointer and by keyboard', async () => {
    const { page } = visitor;
    await enter(inNotes('map'));
    await visitor.click('3D');
    await visitor.sees(/^31 points$/);
    const canvas = page.getByRole('application');
    const picture = () => canvas.evaluate((element: any) => element.toDataURL());
    for (const move of [
      () => canvas.press('ArrowLeft'),
      () => canvas.press('+'),
      () => canvas.dragTo(canvas, { sourcePosition: { x: 30, y: 90 }, targetPosition: { x: 90, y: 60 } }),
      () => page.mouse.wheel(0, 200),
      () => visitor.click('Reset'),
    ]) {
      const before = await picture();
      await move();
      await eventually(async () => (await picture()) !== before);
    }
    await canvas.press('Enter');
    await visitor.sees('Asked 1 of 8 shards');
    await visitor.fill({ 'Search by': 'text', Words: 'comets' });
    await page.keyboard.press('Enter');
    await eventually(async () => expect(await page.locator('.hits b').allTextContents()).toEqual([ID]));
    await visitor.inspect('map-tenant');
  });

  it('searches by text, by vector and like a point, and explains it', async () => {
    const { page } = visitor;
    await enter(inNotes('search'));
    await visitor.fill({ Words: 'comets', 'Further tenants, one a line': '$shared' });
    await visitor.click('Search', page.getByRole('search'));
    await visitor.seesColumn('Hits', 2, [TENANT, '$shared']);
    await visitor.inspect('search-tenants');
    await visitor.fill({ 'Search by': 'vector', Values: '[1 0]', Filter: '{"n": {"$gt": 4}}', Hits: '2' });
    await page.keyboard.press('Enter');
    await visitor.seesColumn('Hits', 1, ['note-05', 'note-06']);
    await page.goBack();
    await visitor.seesColumn('Hits', 1, [ID, 'only']);
    expect(await page.getByLabel('Words').inputValue()).toBe('comets');

    await visitor.open(`${DOCS}/points`);
    await visitor.click('Find similar', visitor.rows('Points').first());
    await visitor.sees('Its cells are near the query');
    await visitor.inspect('search');
    await visitor.fill({ Quality: 'exact' });
    await visitor.click('Search', page.getByRole('search'));
    await visitor.seesColumn('Shards asked', 1, Array(8).fill('An exact search asks all'));
    await visitor.fill({ Point: HTML });
    await page.keyboard.press('Enter');
    await visitor.sees(`There is no point "${HTML}"`);
  });

  it('runs and explains statements, and selects the place of a mistake', async () => {
    const { page } = visitor;
    const headings = (name: string) => page.getByRole('table', { name }).locator('th').allTextContents();
    const selected = () =>
      page
        .locator('textarea:focus')
        .evaluate((at: any) => at.value.slice(at.selectionStart, at.selectionEnd));
    await enter(inNotes('query'));
    await visitor.sees('No query yet');
    const Statement = 'SELECT text, n AS "2", id, absent\nFROM notes WHERE n < $most';
    await visitor.fill({ Statement, Parameters: '{"most": 1}' });
    await page.keyboard.press('Control+Enter');
    await visitor.seesColumn('Rows', 2, [ID, 'note-00']);
    expect(await headings('Rows')).toEqual(['text', '2', 'id', 'absent']);
    expect(await visitor.rows('Rows').first().locator('td').allTextContents()).toEqual([
      `comets ${HTML}`,
      '-1',
      ID,
      'NULL',
    ]);
    await visitor.inspect('query');
    await visitor.fill({ Tenant: 'user-00' });
    await visitor.click('Open');
    await visitor.sees('Nothing matches');
    await visitor.click('Explain');
    await visitor.sees('Nothing was run');
    expect(await headings('Steps')).toEqual(['step', 'runs_on', 'detail']);

    visitor.allow(/ 400 .*\/v1\/query$/);
    await visitor.fill({ Statement: `SELECT id\nFROM notes WHERE '🙂' = $least` });
    for (const action of ['Explain', 'Run']) {
      await visitor.click(action);
      await visitor.sees('Line 2, column 24: params has no "least"');
      await eventually(async () => expect(await selected()).toBe('$least'));
    }
    expect(await page.locator('mark').textContent()).toBe('$least');
    await visitor.inspect('query-mistake');
    await visitor.fill({ Parameters: '{' });
    await page.keyboard.press('Meta+Enter');
    await visitor.sees('is not valid JSON');
  });

  it('has examples that find rows in the demo, and draws a large result a page at a time', async () => {
    const { page } = visitor;
    await enter(`${DOCS}/query`);
    const examples = { 'First points': 20, 'Count by value': 3, Nearest: 10, Words: 10, Edges: 20 };
    for (const [title, rows] of Object.entries({ ...examples, 'Most linked': 20 })) {
      await visitor.click(title);
      await Promise.all([page.waitForResponse(/\/v1\/query$/), visitor.click('Run')]);
      await visitor.sees(new RegExp(`^${rows} rows$`));
    }
    await visitor.inspect('query-edges');
    await visitor.fill({ Statement: 'SELECT * FROM "api-docs" LIMIT 3000' });
    await visitor.click('Run');
    await visitor.sees('3,000 rows');
    await visitor.click('Next');
    const { points } = await db.collection('api-docs').scrollPage({ limit: 200 });
    await visitor.seesColumn(
      'Rows',
      0,
      points.slice(100).map(({ id }) => id),
    );
  });

  it('shows a limited key what it may see, and asks for no more', async () => {
    const { page } = visitor;
    const offered = (name: string) =>
      page.getByRole('navigation', { name }).getByRole('link').allTextContents();
    const tenant = await db.keys.create({ role: 'writer', tenant: TENANT });
    await enter('', tenant.secret);
    await visitor.seesColumn('Collections', 0, ['notes']);
    await visitor.click('notes');
    await visitor.sees(/^31 points$/);
    expect(await offered('Main')).toEqual(['Collections']);
    expect(await offered('Collection')).toEqual(['Map', 'Points', 'Search', 'Query', 'Settings']);
    await visitor.click('Points');
    await visitor.control('Delete').first().waitFor();
    await visitor.fill({ Tenant: '$shared' });
    await visitor.seesColumn('Points', 0, ['only']);
    expect(await visitor.control('Delete').count()).toBe(0);
    await visitor.open('/backups');
    await visitor.sees('This key does not reach this page');

    await visitor.click('Sign out');
    const reader = await db.keys.create({ role: 'reader' });
    await visitor.signIn(reader.secret!);
    await visitor.control('Cluster').waitFor();
    await visitor.open(`${inNotes('points')}&point=note-00`);
    await visitor.sees('Version');
    expect(await offered('Main')).toEqual(['Cluster', 'Collections']);
    expect(await visitor.control('Save').count()).toBe(0);
    visitor.allow(/ 401 /);
    await db.keys.revoke(reader.id);
    await visitor.sees('Only this tab keeps it');
  });

  it('pages, filters, edits and deletes points', async () => {
    const { page } = visitor;
    await enter(inNotes('points'));
    await visitor.seesColumn('Points', 0, [ID, ...numbered('note-', 0, 24)]);
    await visitor.sees(`comets ${HTML.slice(0, 30)}`);
    await visitor.inspect('points');
    await visitor.click('Next');
    await page.reload();
    await visitor.seesColumn('Points', 0, numbered('note-', 24, 30));
    await visitor.click('Previous');

    const stored = async () => (await notes().get([ID], { withVector: true })).points[0]!;
    const before = await stored();
    const payload = { [HTML]: null, text: HTML, n: -2 };
    await visitor.click(ID);
    await visitor.fill({ Payload: JSON.stringify(payload) });
    await visitor.inspect('point');
    await visitor.confirm('Save');
    const after = await stored();
    expect(after).toEqual({ ...before, payload, version: after.version, ttlSeconds: after.ttlSeconds });
    expect(after.ttlSeconds).toBeGreaterThan(3000);

    await visitor.click(ID);
    await visitor.fill({ Payload: '{"late": true}' });
    await notes().update([{ id: ID, payload: { n: -3 } }]);
    visitor.allow(/ 409 .*upsert$/);
    await visitor.click('Save');
    await visitor.sees('has changed since you opened it');
    expect((await stored()).payload).toEqual({ ...payload, n: -3 });
    await visitor.confirm('Cancel');

    await visitor.fill({ Filter: '{n: 1}' });
    await visitor.click('Apply');
    await visitor.sees('The filter is not valid JSON');
    await visitor.fill({ Filter: '{"n": {"$lt": 2}}' });
    await visitor.click('Apply');
    await visitor.seesColumn('Points', 0, [ID, 'note-00', 'note-01']);
    for (const choice of ['Cancel', 'Delete']) {
      expect(await notes().count()).toEqual({ count: 31 });
      await visitor.click('Delete', visitor.rows('Points').first());
      await visitor.confirm(choice);
    }
    await visitor.seesColumn('Points', 0, ['note-00', 'note-01']);
    await visitor.click('Delete matches');
    await visitor.confirm('Delete');
    await visitor.sees('No point matches the filter');
    expect(await notes().count()).toEqual({ count: 28 });
  });

  it('backs up, deletes a tenant, and restores it', async () => {
    await enter('/backups');
    await visitor.sees('No backups');
    await visitor.click('New backup');
    await visitor.fill({ Name: 'first' });
    await visitor.confirm('Back up');
    await visitor.click('Verify');
    await visitor.sees('Backup first is intact');
    await visitor.inspect('backups');

    await visitor.click('Collections');
    await visitor.click('notes');
    await visitor.seesColumn('Tenants', 0, ['$shared', TENANT, ...numbered('user-', 0, 23)]);
    await visitor.inspect('tenants');
    await visitor.click('Next');
    await visitor.seesColumn('Tenants', 0, numbered('user-', 23, 25));
    await visitor.page.goBack();
    await visitor.click(TENANT);
    await visitor.sees(/^\d\d points in all/);
    await visitor.fill({ Tenant: 'nobody' });
    await visitor.click('Open');
    await visitor.sees('No points here');
    const { count } = await notes().count();
    await visitor.click('Tenants');
    await visitor.click('Delete', visitor.rows('Tenants').nth(1));
    await visitor.confirm('Delete');
    await visitor.seesColumn('Tenants', 0, ['$shared', ...numbered('user-', 0, 24)]);

    await visitor.click('Backups');
    await visitor.click('Restore');
    await visitor.fill({ Collection: 'notes', 'Only this tenant': TENANT });
    await visitor.inspect('restore');
    await visitor.confirm('Restore');
    await visitor.sees(`Restored ${count} points into notes`);
    expect(await notes().count()).toEqual({ count });
    await visitor.click('Delete');
    await visitor.confirm('Delete');
    await visitor.sees('No backups');
  });

  it('creates and deletes a collection', async () => {
    await enter(`${DOCS}/settings`);
    await visitor.sees('Measured recall');
    await visitor.inspect('settings');
    await visitor.click('Collections');
    await visitor.click('New collection');
    await visitor.fill({ Name: 'no spaces', Dimension: '3', Metric: 'dot', 'Text fields': 'title, body' });
    visitor.allow(/ 400 .*collections$/);
    await visitor.click('Create');
    await visitor.page.getByRole('alert').getByText('no spaces').waitFor();
    await visitor.inspect('new-collection');
    await visitor.fill({ Name: 'new.js' });
    await visitor.confirm('Create');
    const textFields = [{ path: 'title' }, { path: 'body' }];
    expect(await db.collections.get('new.js')).toMatchObject({ dimension: 3, metric: 'dot', textFields });
    await visitor.seesColumn('Collections', 0, ['api-docs', 'new.js', 'notes']);
    await visitor.inspect('collections');

    await visitor.click('new.js');
    await visitor.sees('The map appears once');
    await visitor.click('Settings');
    await visitor.click('Delete collection');
    await visitor.fill({ 'Type its name to confirm': 'notes' });
    await visitor.click('Delete');
    await visitor.sees('nothing was deleted');
    await visitor.fill({ 'Type its name to confirm': 'new.js' });
    visitor.allow(/ 404 .*new\.js$/);
    await visitor.confirm('Delete');
    await visitor.seesColumn('Collections', 0, ['api-docs', 'notes']);
  });

  it('shows a node that is down, and the job that waits for it', async () => {
    const pid = pidOf('shard-2');
    signalLater(pid, 'SIGCONT');
    process.kill(pid, 'SIGSTOP');
    await expect(db.cluster.purge({ timeoutMs: 1000 })).rejects.toThrow();
    await enter('/cluster');
    await visitor.seesColumn('Nodes', 1, ['Up', 'Up', 'Down', 'Up']);
    await visitor.seesColumn('Jobs', 0, expect.arrayContaining(['purge']));
    await visitor.sees('Degraded');
    await visitor.sees('shard-2: not ready');
    await visitor.inspect('cluster-degraded');
  });

  it('is under a policy that stops markup and inline styles, and these tests notice a breach', async () => {
    await visitor.open('');
    await expect(visitor.page.evaluate('document.body.innerHTML = "<u>"')).rejects.toThrow(/TrustedHTML/);
    await visitor.page.evaluate('document.body.setAttribute("style", "color: red")');
    await eventually(() => visitor.faults.some((fault) => fault.includes('Content Security Policy')));
    visitor.faults.length = 0;
  });
});

describe('the demo', () => {
  it('has taken a free port, and found fitting hits on fewer than all shards', () => {
    expect(new URL(origin).port).not.toBe(String(takenPort));
    expect(demo.stdout).toMatch(/asked [1-4] of 8 shards:\n\n( {2}0\.\d{3} .*\n){5}/);
    expect(demo.stdout).toMatch(/^ {2}0\.\d{3} +\w*crypto/im);
  });

  it('leaves no process and no file after Ctrl-C', async () => {
    const pids = ['router-0', 'coordinator-0', 'shard-0', 'shard-1', 'shard-2'].map(pidOf);
    expect(await demo.stop('SIGINT')).toEqual({ code: 0, signal: null });
    expect([pids.filter(isRunning), existsSync(data)]).toEqual([[], false]);
  });
});
