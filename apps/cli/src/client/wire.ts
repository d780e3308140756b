import type { GetClusterResponse } from '@nearcast/proto';

type SnakeCase<Name extends string> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${SnakeCase<Rest>}`
  : Name;

/** A message as REST writes it. */
export type Wire<Message> = Message extends (infer Item)[]
  ? Wire<Item>[]
  : Message extends object
    ? { [Name in keyof Message as SnakeCase<Name & string>]: Wire<Message[Name]> }
    : Message;

export type Cluster = Wire<GetClusterResponse>;
