/** Writes the types of src/index.ts into dist/: the client's own, and `open` with an option for each setting. */
import { cpSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { SETTINGS } from './src/config/settings';
import { OPTION_NAMES } from './src/embedded/options';

const root = path.join(__dirname, '..', '..');

/** By a setting's placeholder. */
const TYPES: Record<string, string> = { map: 'string | object', 'true|false': 'boolean' };

const options = OPTION_NAMES.map((name) => {
  const { description, expected, placeholder } = SETTINGS[name];
  const type = TYPES[placeholder] ?? 'string | number';
  return `  /** ${description}. Takes ${expected}. */\n  ${name}?: ${type} | undefined;\n`;
});

cpSync(path.join(root, 'libs', 'client', 'dist', 'types'), path.join(root, 'dist', 'types'), {
  recursive: true,
  filter: (file) => !/\.mts$|langchain$/.test(file),
});
writeFileSync(
  path.join(root, 'dist', 'index.d.ts'),
  `import type { ClientOptions, Nearcast } from './types/index.cjs';

export * from './types/index.cjs';

/** The settings of \`nearcast serve\`, with values as its flags take them. */
export interface OpenOptions extends ClientOptions {
${options.join('')}}

/** Runs the database in this folder inside this process, with no port, until it is closed. */
export declare function open(folder: string, options?: OpenOptions): Promise<Nearcast>;
`,
);
