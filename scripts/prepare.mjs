// npm runs this before it packs, and in its own clone when it installs from git. Either must end up with dist/.
import { existsSync } from 'node:fs';
import path from 'node:path';
import { ROOT, run } from './run.mjs';

const { npm_command: command } = process.env;
const hasTools = existsSync(path.join(ROOT, 'node_modules', 'nx'));
const packing = command === 'pack' || command === 'publish';

// npm also runs it at every `npx nearcast` in the checkout, and after an install without the build tools.
if (packing || (hasTools && command !== 'exec')) run(process.execPath, ['scripts/setup.mjs', 'cli:bundle']);
