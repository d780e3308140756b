import type { DescField, DescMessage, DescMethod } from '@bufbuild/protobuf';
import { typeName } from '../names';
import { type Api, isOptional, kindOf, rpcName, shapeOf } from './api';

function fieldRow(api: Api, field: DescField): object {
  const kind = kindOf(field);
  const type = kind === 'message' ? field.message : field.enum;
  return {
    name: field.localName,
    wireName: field.name,
    kind,
    type: type && typeName(type),
    shape: shapeOf(field),
    isOptional: isOptional(field) || undefined,
    acceptsInteger: api.option(field, 'accepts_integer'),
  };
}

function messageRow(api: Api, message: DescMessage): object {
  const fields = message.fields.map((field) => fieldRow(api, field));
  return { fields, shorthand: api.shorthandOf(message)?.localName };
}

function rpcRow(api: Api, method: DescMethod): object {
  const route = api.option(method, 'http') as { method: string; path: string } | undefined;
  if (route === undefined) throw new Error(`${rpcName(method)} has no (http) option, which the SDK needs`);
  const types = { request: typeName(method.input), response: typeName(method.output) };
  return { ...types, verb: route.method, path: route.path };
}

function table(declaration: string, rows: [string, unknown][]): string {
  const lines = rows.map(([name, row]) => `  '${name}': ${JSON.stringify(row)},\n`);
  return `export const ${declaration} = {\n${lines.join('')}};\n`;
}

/** What the SDK's conversions walk. */
export function tablesCode(api: Api): string {
  return [
    `import type { MessageType, Rpc, RpcName } from '../messages/schema';\n`,
    table(
      'ENUMS: Record<string, [given: string, name: string][]>',
      api.enums.map((type) => [typeName(type), api.spellingsOf(type)]),
    ),
    table(
      'MESSAGES: Record<string, MessageType>',
      api.messages.map((message) => [typeName(message), messageRow(api, message)]),
    ),
    table(
      'RPCS: Record<RpcName, Rpc>',
      api.methods.map((method) => [rpcName(method), rpcRow(api, method)]),
    ),
  ].join('\n');
}

/** Apart from the tables, because only Node can load the codecs. */
export function codecsCode(api: Api): string {
  const services = [...new Set(api.methods.map((method) => method.parent.name))];
  const rows = api.methods.map(
    (method) => `  '${rpcName(method)}': ${method.parent.name}.methods.${method.localName},\n`,
  );
  return `import { type MethodDefinition, ${services.join(', ')} } from '@nearcast/proto';
import type { RpcName } from '../messages/schema';

export const CODECS: Record<RpcName, MethodDefinition> = {
${rows.join('')}};
`;
}
