import { connect } from '@nearcast/client';
import { MockEndpoint } from '@nearcast/embedding/testing';
import { releaseLater, startServe } from '../testing';
import { launchBrowser, Visitor } from './browser';

it('needs no key on an open server, searches by meaning, and says when the server is gone', async () => {
  const embedder = await MockEndpoint.start();
  releaseLater({ release: () => embedder.close() });
  const server = await startServe({ embedderUrl: embedder.url, embedderModel: 'words' });
  const origin = `http://${server.httpAddress}`;
  const visitor = await Visitor.of(await launchBrowser(), origin);
  await visitor.open('/collections');
  await visitor.sees('No authentication');
  await visitor.sees('No collections');

  const db = connect(origin);
  await db.collections.create({ name: 'docs', embedder: {}, textFields: ['text'] });
  await db.collection('docs').upsert(['comets', 'tides'].map((text) => ({ id: text, payload: { text } })));
  await visitor.open('/collections/docs/search#by=meaning&query=tides');
  await visitor.seesColumn('Hits', 1, ['tides', 'comets']);
  await visitor.fill({ 'Search by': 'text' });
  await visitor.click('Search', visitor.page.getByRole('search'));
  await visitor.seesColumn('Shards asked', 0, [
    expect.stringMatching(/^text/),
    expect.stringMatching(/^text/),
  ]);

  const vectorOf = async (id: string) =>
    (await db.collection('docs').get([id], { withVector: true })).points[0]!.vector;
  await visitor.click('comets');
  await visitor.fill({ Payload: '{"text": "tides"}', Vector: '' });
  await visitor.confirm('Save');
  expect(await vectorOf('comets')).toEqual(await vectorOf('tides'));

  visitor.allow(/net::ERR_/);
  await server.stop('SIGKILL');
  await visitor.click('Backups');
  await visitor.sees(`cannot reach ${origin}`);
  await visitor.inspect('unreachable');
  expect(visitor.faults).toEqual([]);
});
