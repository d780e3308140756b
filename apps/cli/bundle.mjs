// Bundles the `nearcast` command, with the services, the libraries and most dependencies, into dist/.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { licencesOf } from '../../scripts/licences.mjs';
import { bundledPackages } from './bundled-packages.mjs';

const root = path.resolve(import.meta.dirname, '..', '..');

const result = await build({
  absWorkingDir: root,
  entryPoints: ['./apps/cli/src/main.ts'],
  outdir: 'dist',
  tsconfig: 'tsconfig.base.json',
  bundle: true,
  plugins: [bundledPackages(root)],
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  // bin/code-cache.js runs the bundle as a script, which has `require` but no `import()`.
  supported: { 'dynamic-import': false },
  logOverride: { 'require-resolve-not-external': 'silent' },
  metafile: true,
  sourcemap: true,
  sourcesContent: false,
  write: false,
}).catch(() => process.exit(1));

// The package's entry for programs. It loads main.js at the first `open`, and grpc-js at the first gRPC call.
const entry = await build({
  absWorkingDir: root,
  entryPoints: ['./apps/cli/src/index.ts'],
  outdir: 'dist',
  tsconfig: 'tsconfig.base.json',
  bundle: true,
  packages: 'external',
  external: ['./main'],
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  supported: { 'dynamic-import': false },
  write: false,
}).catch(() => process.exit(1));

/**
 * One character beyond Latin-1 makes V8 hold the whole source at two bytes each. esbuild leaves them only in
 * comments, patterns and raw templates, and our raw templates are patterns too, where an escape means the same.
 * @param {string} text
 */
function toAscii(text) {
  return text.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

// Renamed into place, so that a running cluster never restarts a child from half a file.
for (const file of [...result.outputFiles, ...entry.outputFiles]) {
  mkdirSync(path.dirname(file.path), { recursive: true });
  writeFileSync(`${file.path}.${process.pid}`, toAscii(file.text));
  renameSync(`${file.path}.${process.pid}`, file.path);
}
writeFileSync(
  path.join(root, 'dist', 'LICENSES.txt'),
  licencesOf('main.js', root, Object.keys(result.metafile.inputs)),
);
