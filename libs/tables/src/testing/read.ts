import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Input, openPoints, type PointOptions } from '..';

/** Everything that a file with this content gives. Vectors become plain arrays. */
export async function read(content: string | Uint8Array, options: Partial<PointOptions> = {}, name = 'file') {
  const folder = mkdtempSync(join(tmpdir(), 'nearcast-tables-'));
  const [points, bad, notes]: [any[], string[], string[]] = [[], [], []];
  let input: Input | undefined;
  try {
    writeFileSync(join(folder, name), content);
    input = await Input.open(join(folder, name));
    const file = await openPoints(input, { ...options, note: (text) => notes.push(text) });
    for await (const row of file.points) {
      if ('problem' in row) bad.push(`${row.place}: ${row.problem}`);
      else points.push({ ...row.point, vector: row.point.vector && [...row.point.vector] });
    }
    const edges = [];
    for await (const { place, edge } of file.edges) edges.push({ place, ...edge });
    return { points, edges, bad, notes, file };
  } finally {
    await input?.close();
    rmSync(folder, { recursive: true });
  }
}
