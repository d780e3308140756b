import type { DescEnum, DescField, DescFile, DescMessage } from '@bufbuild/protobuf';
import { typeName } from '../names';
import { type Api, isOptional, kindOf, reachedFrom, rpcName, shapeOf } from './api';

type Direction = 'sent' | 'received';

/** The numbers of the descriptors' fields, by which a comment is found. */
const PATH = { message: 4, enum: 5, field: 2, value: 2, nestedMessage: 3, nestedEnum: 4 };

function pathOf(type: DescMessage | DescEnum): number[] {
  const { parent, file } = type;
  if (type.kind === 'message') {
    if (parent === undefined) return [PATH.message, file.proto.messageType.indexOf(type.proto)];
    return [...pathOf(parent), PATH.nestedMessage, parent.proto.nestedType.indexOf(type.proto)];
  }
  if (parent === undefined) return [PATH.enum, file.proto.enumType.indexOf(type.proto)];
  return [...pathOf(parent), PATH.nestedEnum, parent.proto.enumType.indexOf(type.proto)];
}

/** With the names of fields as the SDK spells them. */
function commentAt(file: DescFile, path: number[]): string {
  const key = path.join();
  const place = file.proto.sourceCodeInfo?.location.find((location) => location.path.join() === key);
  return (place?.leadingComments ?? '')
    .replace(/`[a-z][\w.]*`/g, (name) =>
      name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase()),
    )
    .replaceAll('*/', '*\\/')
    .trim();
}

function jsDoc(text: string, indent = ''): string {
  const lines = text.split('\n').map((line) => line.trim());
  if (lines.length === 1) return `${indent}/** ${text} */\n`;
  return `${indent}/**\n${lines.map((line) => `${indent} * ${line}\n`).join('')}${indent} */\n`;
}

/** The JSON objects whose type the caller chooses: by the field's name, its type parameter. */
const PARAMETERS = new Map([
  ['payload', 'P'],
  ['properties', 'E'],
  ['rows', 'Row'],
]);

function parameterOf(field: DescField): string | undefined {
  return kindOf(field) === 'struct' ? PARAMETERS.get(field.name) : undefined;
}

/** A message that goes both ways has two types, because a caller may leave out what an answer always has. */
function nameOf(api: Api, message: DescMessage, direction: Direction, isDeclared = false): string {
  const suffix = direction === 'sent' && api.received.has(message) ? 'Init' : '';
  const held = [...reachedFrom([message])].flatMap(({ fields }) => fields.map(parameterOf));
  const parameters = [...PARAMETERS.values()].filter((parameter) => held.includes(parameter));
  return typeName(message) + suffix + parameterList(parameters, isDeclared);
}

function parameterList(parameters: string[], isDeclared: boolean): string {
  if (parameters.length === 0) return '';
  return `<${parameters.map((parameter) => (isDeclared ? `${parameter} = Payload` : parameter)).join(', ')}>`;
}

function valueType(api: Api, field: DescField, direction: Direction): string {
  const isSent = direction === 'sent';
  switch (kindOf(field)) {
    case 'string':
      return isSent && api.option(field, 'accepts_integer') === true ? 'string | number | bigint' : 'string';
    case 'bool':
      return 'boolean';
    case 'bytes':
      return 'Uint8Array';
    case 'vector':
      return isSent ? 'Vector' : 'Float32Array';
    case 'value':
      return 'JsonValue';
    case 'struct':
      return parameterOf(field) ?? (field.name === 'filter' ? 'Filter' : 'Payload');
    case 'enum': {
      const aliases = api.spellingsOf(field.enum!).filter(([given, name]) => isSent && given !== name);
      return [typeName(field.enum!), ...aliases.map(([alias]) => `'${alias}'`)].join(' | ');
    }
    case 'message': {
      const shorthand = isSent ? api.shorthandOf(field.message!) : undefined;
      const name = nameOf(api, field.message!, direction);
      return shorthand === undefined ? name : `${name} | ${fieldType(api, shorthand, direction)}`;
    }
    default:
      return 'number';
  }
}

function fieldType(api: Api, field: DescField, direction: Direction): string {
  const value = valueType(api, field, direction);
  const shape = shapeOf(field);
  if (shape === undefined) return value;
  if (shape === 'map') return `Record<string, ${value}>`;
  return direction === 'sent' ? `readonly (${value})[]` : `${value}[]`;
}

function messageType(api: Api, message: DescMessage, direction: Direction): string {
  const path = pathOf(message);
  const fields = message.fields.map((field) => {
    const type = fieldType(api, field, direction);
    const comment = commentAt(message.file, [...path, PATH.field, message.proto.field.indexOf(field.proto)]);
    const rest = direction === 'sent' ? `?: ${type} | undefined` : `${isOptional(field) ? '?' : ''}: ${type}`;
    return `${jsDoc(comment, '  ')}  ${field.localName}${rest};\n`;
  });
  const name = nameOf(api, message, direction, true);
  return `${jsDoc(commentAt(message.file, path))}export interface ${name} {\n${fields.join('')}}\n`;
}

function enumType(type: DescEnum): string {
  const path = pathOf(type);
  const names = type.values.map((value) => value.localName.toLowerCase());
  const comments = names.map(
    (name, at) => `- \`${name}\`: ${commentAt(type.file, [...path, PATH.value, at])}`,
  );
  const comment = [commentAt(type.file, path), ...comments.slice(1)].join('\n');
  const literals = names.slice(1).map((name) => `'${name}'`);
  return `${jsDoc(comment)}export type ${typeName(type)} = ${literals.join(' | ')};\n`;
}

export function typesCode(api: Api): string {
  const rpcs = api.methods.map((method) => {
    const types = `request: ${nameOf(api, method.input, 'sent')}; response: ${nameOf(api, method.output, 'received')}`;
    return `  '${rpcName(method)}': { ${types} };\n`;
  });
  return [
    `import type { Filter, JsonValue, Payload, Vector } from '../messages/values';\n`,
    ...api.enums.map(enumType),
    ...[...api.sent].map((message) => messageType(api, message, 'sent')),
    ...[...api.received].map((message) => messageType(api, message, 'received')),
    `/** The request and the response of each RPC. */\nexport interface Rpcs${parameterList([...PARAMETERS.values()], true)} {\n${rpcs.join('')}}\n`,
  ].join('\n');
}
