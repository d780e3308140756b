/** What a program does with an installed package, from ESM and from CommonJS. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../testing';
import { run } from './installing';

/** @param opening An expression that gives a client, with the package as `sdk`. */
const program = (name: string, opening: string, collection: string) => `
import * as sdk from '${name}';

async function main(collection: string): Promise<void> {
  const db: sdk.Nearcast = ${opening};
  await db.collections.create({ name: collection, dimension: 2, metric: 'l2' });
  const docs = db.collection<{ title: string }>(collection);
  await docs.upsert([{ id: 1, vector: [1, 2], payload: { title: 'Tides' } }]);
  const results = await Promise.all([1, 2].map((k) => docs.search({ vector: [1, 2], k })));
  const title: string | undefined = results[1].hits[0].payload?.title;
  // @ts-expect-error A title is a string.
  const refused: unknown = await docs.upsert([{ id: 2, payload: { title: NaN } }]).catch((error) => error);
  console.log(title, refused instanceof sdk.InvalidArgumentError && refused.code);
  await db.close();
}
void main('${collection}');
`;

export async function expectProgramsToWork(cwd: string, name: string, opening: string): Promise<void> {
  const tsc = (...args: string[]) =>
    run(
      cwd,
      process.execPath,
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      '--strict',
      '--skipDefaultLibCheck',
      ...args,
    );
  for (const kind of ['m', 'c'])
    writeFileSync(join(cwd, `program.${kind}ts`), program(name, opening, `${kind}js`));
  await tsc('--module', 'preserve', '--moduleResolution', 'bundler', '--noEmit', 'program.mts');
  await tsc('--module', 'node16', 'program.mts', 'program.cts');
  for (const file of ['program.mjs', 'program.cjs'])
    expect(await run(cwd, process.execPath, file)).toBe('Tides INVALID_ARGUMENT\n');
}
