import { type DescField, type DescMessage, type DescOneof, ScalarType } from '@bufbuild/protobuf';
import { typeName } from './names';
import { labelOf, valueCode } from './values';

/** The code for one property of a message: a field, or a whole oneof. The message is `m`. */
interface MemberCode {
  name: string;
  declaration: string;
  /** The type and first value of the local variable that collects it while reading. */
  local: string;
  cases: string[];
  /** The property's value, from the local variable. */
  result: string;
  write: string;
}

const tagOf = (field: DescField, wireType: number): number => ((field.number << 3) | wireType) >>> 0;

function vectorCode(field: DescField): MemberCode {
  const name = field.localName;
  const read = `_${name} = wire.readFloats(r, tag, _${name}, ${labelOf(field)}); break;`;
  return {
    name,
    declaration: `${name}: Float32Array`,
    local: 'Float32Array = wire.NO_FLOATS',
    cases: [`case ${tagOf(field, 2)}: case ${tagOf(field, 5)}: ${read}`],
    result: `_${name}`,
    write: `if (m.${name}.length > 0) w.uint32(${tagOf(field, 2)}).bytes(wire.bytesOf(m.${name}));`,
  };
}

function listCode(field: DescField): MemberCode {
  const name = field.localName;
  const value = valueCode(field);
  const push = `_${name}.push(${value.read});`;
  const cases = [`case ${tagOf(field, value.wireType)}: ${push} break;`];
  let write = `for (const item of m.${name}) { w.uint32(${tagOf(field, 2)}); ${value.write('item')} }`;
  if (value.wireType !== 2) {
    cases.push(`case ${tagOf(field, 2)}: for (const stop = wire.readEnd(r); r.pos < stop; ) ${push} break;`);
    const items = `for (const item of m.${name}) ${value.write('item')}`;
    write = `if (m.${name}.length > 0) { w.uint32(${tagOf(field, 2)}).fork(); ${items} w.ldelim(); }`;
  }
  const type = `${value.type}[]`;
  return { name, declaration: `${name}: ${type}`, local: `${type} = []`, cases, result: `_${name}`, write };
}

/** A map without entries is `undefined`, so that it costs a message nothing. Of two with one key, the last wins. */
function mapCode(field: Extract<DescField, { fieldKind: 'map' }>): MemberCode {
  const name = field.localName;
  const label = labelOf(field);
  const value = valueCode(field);
  const absent = value.zero ?? value.empty;
  if (field.mapKey !== ScalarType.STRING || absent === undefined) {
    throw new Error(`${label}: the generator has codecs only for maps from strings to scalars and messages`);
  }
  const valueTag = (2 << 3) | value.wireType;
  const entry = `wire.readEntry(r, ${valueTag}, () => ${value.read}, () => ${absent}, ${label})`;
  const writeEntry = `w.uint32(${tagOf(field, 2)}).fork().uint32(10).string(key).uint32(${valueTag}); ${value.write('item')} w.ldelim();`;
  return {
    name,
    declaration: `${name}?: ReadonlyMap<string, ${value.type}> | undefined`,
    local: `Map<string, ${value.type}> | undefined`,
    cases: [`case ${tagOf(field, 2)}: (_${name} ??= new Map()).set(...${entry}); break;`],
    result: `_${name}`,
    write: `if (m.${name} !== undefined) for (const [key, item] of m.${name}) { ${writeEntry} }`,
  };
}

function singleCode(field: DescField, required: boolean): MemberCode {
  const name = field.localName;
  const value = valueCode(field);
  const tag = tagOf(field, value.wireType);
  const cases = [`case ${tag}: _${name} = ${value.read}; break;`];
  const write = `w.uint32(${tag}); ${value.write(`m.${name}`)}`;
  if (value.zero !== undefined && !field.proto.proto3Optional) {
    const isSet = value.wireType === 2 ? `m.${name}.length > 0` : `m.${name} !== ${value.zero}`;
    return {
      name,
      declaration: `${name}: ${value.type}`,
      local: `${value.type} = ${value.zero}`,
      cases,
      result: `_${name}`,
      write: `if (${isSet}) { ${write} }`,
    };
  }
  return {
    name,
    declaration: required ? `${name}: ${value.type}` : `${name}?: ${value.type} | undefined`,
    local: `${value.type} | undefined`,
    cases,
    result: required ? `wire.present(_${name}, ${labelOf(field)})` : `_${name}`,
    write: required ? write : `if (m.${name} !== undefined) { ${write} }`,
  };
}

function oneofCode(oneof: DescOneof): MemberCode {
  const name = oneof.localName;
  const choices = oneof.fields.map((field) => {
    const value = valueCode(field);
    const tag = tagOf(field, value.wireType);
    const label = `'${field.localName}'`;
    return {
      type: `{ case: ${label}; value: ${value.type} }`,
      read: `case ${tag}: _${name} = { case: ${label}, value: ${value.read} }; break;`,
      write: `case ${label}: w.uint32(${tag}); ${value.write(`m.${name}.value`)} break;`,
    };
  });
  const type = `${choices.map((choice) => choice.type).join(' | ')} | undefined`;
  return {
    name,
    declaration: `${name}?: ${type}`,
    local: type,
    cases: choices.map((choice) => choice.read),
    result: `_${name}`,
    write: `switch (m.${name}?.case) { ${choices.map((choice) => choice.write).join(' ')} }`,
  };
}

/** A message's interface, and its codec under the same name. */
export function messageCode(message: DescMessage, isRequired: (field: DescField) => boolean): string {
  const type = typeName(message);
  const members = message.members.map((member) => {
    if (member.kind === 'oneof') return oneofCode(member);
    if (member.fieldKind === 'map') return mapCode(member);
    if (member.fieldKind !== 'list') return singleCode(member, isRequired(member));
    return member.scalar === ScalarType.FLOAT ? vectorCode(member) : listCode(member);
  });
  const lines = (indent: string, of: (member: MemberCode) => string | string[]): string =>
    members
      .flatMap(of)
      .map((line) => `${indent}${line}\n`)
      .join('');
  const numbers = message.fields.map((field) => field.number).join(', ');
  return `export interface ${type} {
${lines('  ', (member) => `${member.declaration};`)}}
function write${type}(w: wire.Writer, m: ${type}): void {
${lines('  ', (member) => member.write)}}
function read${type}(r: wire.Reader, end: number): ${type} {
${lines('  ', (member) => `let _${member.name}: ${member.local};`)}  while (r.pos < end) {
    const tag = r.uint32();
    switch (tag) {
${lines('      ', (member) => member.cases)}      default: wire.skipField(r, tag, [${numbers}], '${message.name}');
    }
  }
  wire.expectEnd(r, end);
  return { ${members.map((member) => `${member.name}: ${member.result}`).join(', ')} };
}
export const ${type} = wire.codec<${type}>('${message.name}', write${type}, read${type});
`;
}
