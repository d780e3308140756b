// Builds the package into dist/: each entry as ESM and as CommonJS, with declarations for both.
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';

const root = path.resolve(import.meta.dirname, '..', '..');
const source = path.join(import.meta.dirname, 'src');
const dist = path.join(import.meta.dirname, 'dist');
const tsconfig = path.join(root, 'tsconfig.base.json');

const ENTRIES = /** @type {const} */ ([
  { name: 'node', file: 'index.ts', platform: 'node' },
  { name: 'web', file: 'index.ts', platform: 'browser' },
  { name: 'langchain', file: 'langchain/index.ts', platform: 'browser' },
]);
const FORMATS = /** @type {const} */ ([
  { format: 'esm', letter: 'm' },
  { format: 'cjs', letter: 'c' },
]);
const RELATIVE_IMPORT = /(from |import\()['"](\.[^'"]+)['"]/g;

/** Node finds no named exports in protobufjs, and from ESM no file without its extension. @type {import('esbuild').Plugin} */
const protobufjsForEsm = {
  name: 'protobufjs-for-esm',
  setup(bundler) {
    bundler.onResolve({ filter: /^protobufjs\/minimal$/ }, () => ({
      path: 'protobufjs',
      namespace: 'named',
    }));
    bundler.onLoad({ filter: /./, namespace: 'named' }, () => ({
      contents: "import protobuf from 'protobufjs/minimal.js'; export const { Reader, Writer } = protobuf;",
      resolveDir: root,
    }));
  },
};

function writeCode() {
  const builds = ENTRIES.flatMap(({ name, file, platform }) =>
    FORMATS.map(({ format, letter }) =>
      build({
        absWorkingDir: root,
        entryPoints: [path.join(source, file)],
        outfile: path.join(dist, `${name}.${letter}js`),
        tsconfig,
        bundle: true,
        packages: 'external',
        plugins: [protobufjsForEsm],
        platform,
        format,
        target: 'es2022',
        // Jest's CommonJS has no `import()`.
        supported: { 'dynamic-import': format === 'esm' },
      }),
    ),
  );
  return Promise.all(builds).catch(() => process.exit(1));
}

/** Only the files that the entries' types lead to. Their imports get extensions, which `node16` insists on. */
function writeDeclarations() {
  const { config } = ts.readConfigFile(tsconfig, ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, root);
  const files = new Set(ENTRIES.map(({ file }) => path.join(source, file)));
  const emitting = { noEmit: false, noCheck: true, declaration: true, emitDeclarationOnly: true };
  const program = ts.createProgram([...files], { ...options, ...emitting, pathsBasePath: root });
  for (const file of files) {
    let text = '';
    const { diagnostics } = program.emit(program.getSourceFile(file), (_, emitted) => (text = emitted));
    if (diagnostics.length > 0)
      throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
    text = text.replaceAll('import("..")', 'import("../index")');
    for (const [, , from] of text.matchAll(RELATIVE_IMPORT))
      files.add(path.resolve(file, '..', `${from}.ts`));
    const target = path.join(dist, 'types', path.relative(source, file));
    mkdirSync(path.dirname(target), { recursive: true });
    for (const { letter } of FORMATS)
      writeFileSync(
        target.replace(/ts$/, `d.${letter}ts`),
        text.replace(RELATIVE_IMPORT, `$1'$2.${letter}js'`),
      );
  }
}

rmSync(dist, { recursive: true, force: true });
await writeCode();
writeDeclarations();
copyFileSync(path.join(root, 'LICENSE'), path.join(dist, 'LICENSE'));
