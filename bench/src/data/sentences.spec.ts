import { appendFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolders } from '../testing/files';
import type { Embedder } from './mini-lm';
import { embedSentences } from './sentences';

const folderOf = scratchFolders();

describe('sentences', () => {
  it('are each embedded once, also when a run is cut short', async () => {
    jest.spyOn(console, 'error').mockImplementation();
    const texts = Array.from({ length: 50 }, (_, row) => `${row}${' word'.repeat((7 * row) % 11)}`);
    const embedded: string[] = [];
    const upTo = (limit: number): Embedder => ({
      dimension: 2,
      embed(batch) {
        if (embedded.length >= limit) return Promise.reject(new Error('interrupted'));
        embedded.push(...batch);
        return Promise.resolve(Float32Array.from(batch.flatMap((text) => [parseInt(text), text.length])));
      },
    });
    const cache = folderOf();
    await expect(embedSentences(texts, upTo(20), cache)).rejects.toThrow('interrupted');
    appendFileSync(join(cache, readdirSync(cache)[0]!), 'cut');

    const { base, queries } = await embedSentences(texts, upTo(50), cache);
    const vectors = texts.map((text, row) => [row, text.length]);
    expect([...queries.values]).toEqual(vectors.filter((_, row) => row % 10 === 9).flat());
    expect([...base.values]).toEqual(vectors.filter((_, row) => row % 10 !== 9).flat());
    expect(embedded.toSorted()).toEqual(texts.toSorted());
    expect(await embedSentences(texts, upTo(0), cache)).toEqual({ base, queries });
  });
});
