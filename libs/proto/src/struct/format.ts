/** The JSON that a google.protobuf.Struct stands for, and the tags of its wire format. */
export type JsonValue = null | boolean | number | string | JsonValue[] | JsonObject;

export interface JsonObject {
  [key: string]: JsonValue;
}

/** An entry of a Struct, or an item of a ListValue. */
export const MEMBER = 0x0a;

export const ENTRY_KEY = 0x0a;
export const ENTRY_VALUE = 0x12;

export const NULL_VALUE = 0x08;
export const NUMBER_VALUE = 0x11;
export const STRING_VALUE = 0x1a;
export const BOOL_VALUE = 0x20;
export const STRUCT_VALUE = 0x2a;
export const LIST_VALUE = 0x32;
