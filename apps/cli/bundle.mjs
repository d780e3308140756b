// Bundles the `nearcast` command, with the services and libraries, into dist/. Dependencies stay in node_modules.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

const root = path.resolve(import.meta.dirname, '..', '..');

const result = await build({
  absWorkingDir: root,
  entryPoints: ['apps/cli/src/main.ts'],
  outdir: 'dist',
  tsconfig: 'tsconfig.base.json',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  sourcemap: true,
  sourcesContent: false,
  write: false,
}).catch(() => process.exit(1));

// Renamed into place, so that a running cluster never restarts a child from half a file.
for (const file of result.outputFiles) {
  mkdirSync(path.dirname(file.path), { recursive: true });
  writeFileSync(`${file.path}.${process.pid}`, file.contents);
  renameSync(`${file.path}.${process.pid}`, file.path);
}
