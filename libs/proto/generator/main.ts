/**
 * Writes src/generated, and the same folder of libs/client, from the .proto files.
 *
 * Stock generators turn a `repeated float` into a JavaScript array and parse every payload, which costs more
 * than the search itself. These codecs keep a vector as a Float32Array and a Struct as its bytes.
 */
import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createFileRegistry,
  type DescEnum,
  type DescField,
  type DescFile,
  type DescService,
  fromBinary,
  getOption,
  toBinary,
} from '@bufbuild/protobuf';
import { nestedTypes } from '@bufbuild/protobuf/reflect';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { messageCode } from './messages';
import { enumLiteral, isMuopdb, lowerFirst, typeName } from './names';
import { Api } from './sdk/api';
import { codecsCode, tablesCode } from './sdk/tables';
import { typesCode } from './sdk/types';

const ROOT = join(__dirname, '..');
const OUTPUT = join(ROOT, 'src', 'generated');
const SDK_OUTPUT = join(ROOT, '..', 'client', 'src', 'generated');
const INTERNAL = 'nearcast/internal';
const HEADER = '// Generated from the .proto files by generator/main.ts. Do not edit.\n';

function descriptorSet(...flags: string[]): Buffer {
  const buf = require.resolve('@bufbuild/buf/bin/buf');
  return execFileSync(buf, ['build', '--as-file-descriptor-set', '-o', '-', ...flags], {
    cwd: ROOT,
    maxBuffer: 64 << 20,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
}

/** Source positions, and the comments of Google's files, are most of a set, which a router decodes as it starts. */
function withOurCommentsOnly(bytes: Buffer): Buffer {
  const set = fromBinary(FileDescriptorSetSchema, bytes);
  for (const { name, sourceCodeInfo } of set.file) {
    if (sourceCodeInfo === undefined) continue;
    sourceCodeInfo.location = sourceCodeInfo.location.filter(
      (place) => !name.startsWith('google/') && (place.leadingComments || place.trailingComments),
    );
  }
  return Buffer.from(toBinary(FileDescriptorSetSchema, set));
}

/** The zero value means "not given", and is `undefined`. */
function enumCode(type: DescEnum): string {
  const name = typeName(type);
  const values = type.values.filter((value) => value.number !== 0);
  const names = values.map((value) => `${value.number}: ${enumLiteral(value)}`).join(', ');
  const numbers = values.map((value) => `${enumLiteral(value)}: ${value.number}`).join(', ');
  return `export type ${name} = ${values.map(enumLiteral).join(' | ')};
const namesOf${name}: Record<number, ${name}> = { ${names} };
const numbersOf${name}: Record<${name}, number> = { ${numbers} };
`;
}

function serviceCode(service: DescService): string {
  const methods = service.methods.map(({ name, input, output, proto }) => {
    const codecs = `request: ${typeName(input)}, response: ${typeName(output)}`;
    const streams = `requestStream: ${String(proto.clientStreaming)}, responseStream: ${String(proto.serverStreaming)}`;
    return `    ${lowerFirst(name)}: { name: '${name}', ${codecs}, ${streams} },\n`;
  });
  return `export const ${service.name} = {
  name: '${service.typeName}',
  methods: {
${methods.join('')}  },
} as const;
`;
}

function moduleCode(files: DescFile[], isRequired: (field: DescField) => boolean): string {
  const types = files.flatMap((file) => [...nestedTypes(file)]);
  return [
    `${HEADER}import * as wire from '../wire';\n`,
    ...types.filter((type) => type.kind === 'enum').map(enumCode),
    ...types.filter((type) => type.kind === 'message').map((type) => messageCode(type, isRequired)),
    ...files.flatMap((file) => file.services).map(serviceCode),
  ].join('\n');
}

/** Renamed into place, so that a compiler that runs meanwhile never reads half a file. */
function emit(name: string, code: string, folder = OUTPUT): void {
  const temporary = join(folder, `${name}.${process.pid}`);
  writeFileSync(temporary, code);
  renameSync(temporary, join(folder, name));
}

const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptorSet()));
const required = registry.getExtension('nearcast.internal.v1.required');
if (required === undefined) throw new Error('options.proto does not define `required`');
const isRequired = (field: DescField): boolean => getOption(field, required) === true;
const ours = [...registry.files].filter((file) => file.name.startsWith('nearcast/'));
const internal = ours.filter((file) => file.name.startsWith(INTERNAL));
const published = ours.filter((file) => !internal.includes(file));
const muopdb = [...registry.files].filter(isMuopdb);
const descriptors = withOurCommentsOnly(descriptorSet('--exclude-path', join('proto', INTERNAL))).toString(
  'base64',
);

mkdirSync(OUTPUT, { recursive: true });
emit('internal.ts', moduleCode(internal, isRequired));
emit('public.ts', moduleCode(published, isRequired));
emit('muopdb.ts', moduleCode(muopdb, isRequired));
emit(
  'descriptors.ts',
  `${HEADER}/** The FileDescriptorSet of the public API, with its imports, options and comments. */
export function publicDescriptorSet(): Buffer {
  return Buffer.from('${descriptors}', 'base64');
}
`,
);

const api = new Api(registry);
mkdirSync(SDK_OUTPUT, { recursive: true });
emit('messages.ts', HEADER + typesCode(api), SDK_OUTPUT);
emit('tables.ts', HEADER + tablesCode(api), SDK_OUTPUT);
emit('codecs.ts', HEADER + codecsCode(api), SDK_OUTPUT);
