/** The form of the tables that are generated from the .proto files. */
import type { Rpcs } from '../generated/messages';

export type RpcName = keyof Rpcs;

export type FieldKind =
  | 'bool'
  | 'bytes'
  | 'double'
  | 'enum'
  | 'float'
  | 'int32'
  | 'message'
  | 'string'
  | 'struct'
  | 'uint32'
  | 'uint64'
  | 'value'
  | 'vector';

export interface Field {
  name: string;
  /** In snake_case. */
  wireName: string;
  kind: FieldKind;
  /** The name of its message or enum. */
  type?: string;
  shape?: 'list' | 'map';
  /** Any other field has a zero. */
  isOptional?: boolean;
  acceptsInteger?: boolean;
}

export interface MessageType {
  fields: Field[];
  /** The field that a value stands for, if it is given in place of the message. */
  shorthand?: string;
}

export interface Rpc {
  request: string;
  response: string;
  verb: string;
  path: string;
}

export type Message = Record<string, unknown>;

/** What a field that is not optional reads as when it was not sent. */
export function zeroOf({ kind, shape }: Field): unknown {
  if (shape !== undefined) return shape === 'list' ? [] : {};
  if (kind === 'vector') return new Float32Array(0);
  if (kind === 'bytes') return new Uint8Array(0);
  if (kind === 'string') return '';
  return kind === 'bool' ? false : 0;
}
