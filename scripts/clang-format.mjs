// Runs clang-format, with the flags given, on every C++ source.
import { readdirSync } from 'node:fs';
import path from 'node:path';
import { ROOT, run } from './run.mjs';

const folder = path.join(ROOT, 'libs', 'engine', 'native');
const sources = readdirSync(folder, { recursive: true, encoding: 'utf8' })
  .filter((name) => /\.(cc|h)$/.test(name) && !name.startsWith(`build${path.sep}`))
  .map((name) => path.join(folder, name));
run(path.join(ROOT, 'node_modules', '.bin', 'clang-format'), [...process.argv.slice(2), ...sources]);
