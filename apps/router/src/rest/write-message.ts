/** Writes a response as JSON: snake_case names, short enum names, and zeros, `false` and `[]` spelled out. */
import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { decodeStruct, decodeValue, doubleText, floatText, type JsonValue } from '@nearcast/proto';
import type { Steps } from '../calls/pacer';
import { STRUCT, VALUE } from '../schema';

/** Text is turned into bytes in pieces, because a large reply may be longer than a string can be. */
const PIECE_CHARACTERS = 1 << 16;

class Output {
  private readonly pieces: Buffer[] = [];
  private text = '';

  add(text: string): void {
    this.text += text;
    if (this.text.length < PIECE_CHARACTERS) return;
    this.pieces.push(Buffer.from(this.text));
    this.text = '';
  }

  bytes(): Buffer {
    return Buffer.concat([...this.pieces, Buffer.from(this.text)]);
  }
}

export function* writeMessage(type: DescMessage, message: unknown): Steps<Buffer> {
  const output = new Output();
  yield* writeFields(type, message, output);
  output.add('\n');
  return output.bytes();
}

function* writeFields(type: DescMessage, message: unknown, output: Output): Steps<void> {
  let separator = '';
  output.add('{');
  for (const field of type.fields) {
    const value = (message as Record<string, unknown>)[field.localName];
    if (value === undefined && field.fieldKind !== 'map') continue;
    output.add(`${separator}"${field.name}":`);
    separator = ',';
    const inner = innerMessage(field);
    if (field.fieldKind === 'map') yield* writeMap(field, value as Map<string, unknown> | undefined, output);
    else if (inner === undefined) {
      output.add(field.fieldKind === 'list' ? listText(field, value) : valueText(field, value));
    } else if (field.fieldKind !== 'list') yield* writeFields(inner, value, output);
    else {
      output.add('[');
      for (const [position, item] of (value as unknown[]).entries()) {
        if (position > 0) output.add(',');
        yield* writeFields(inner, item, output);
        yield;
      }
      output.add(']');
    }
  }
  output.add('}');
}

function* writeMap(field: DescField, map: Map<string, unknown> | undefined, output: Output): Steps<void> {
  const inner = innerMessage(field);
  let separator = '';
  output.add('{');
  for (const [key, item] of map ?? []) {
    output.add(`${separator}${JSON.stringify(key)}:`);
    separator = ',';
    if (inner === undefined) output.add(valueText(field, item));
    else yield* writeFields(inner, item, output);
    yield;
  }
  output.add('}');
}

/** Undefined for a scalar, and for the messages that stand for JSON itself. */
function innerMessage({ message }: DescField): DescMessage | undefined {
  return message?.typeName === STRUCT || message?.typeName === VALUE ? undefined : message;
}

function listText(field: DescField, list: unknown): string {
  const texts: string[] = [];
  if (field.scalar === ScalarType.FLOAT)
    for (const value of list as Float32Array) texts.push(floatText(value));
  else for (const value of list as unknown[]) texts.push(valueText(field, value));
  return `[${texts.join(',')}]`;
}

function valueText({ message, scalar }: DescField, value: unknown): string {
  if (scalar === ScalarType.BYTES) return `"${Buffer.from(value as Uint8Array).toString('base64')}"`;
  if (message === undefined) return jsonText(value as JsonValue);
  return jsonText((message.typeName === STRUCT ? decodeStruct : decodeValue)(value as Uint8Array));
}

function jsonText(value: JsonValue): string {
  if (typeof value === 'number') return doubleText(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(jsonText).join(',')}]`;
  const members = Object.entries(value).map(([key, member]) => `${JSON.stringify(key)}:${jsonText(member)}`);
  return `{${members.join(',')}}`;
}
