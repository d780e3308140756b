/** MuopDB's messages, in short. */
import type { Rpc } from './api-transports';

export function uuidOf(value: bigint | number): string {
  const hex = value.toString(16).padStart(32, '0');
  return [hex.slice(0, 8), hex.slice(8, 12), hex.slice(12, 16), hex.slice(16, 20), hex.slice(20)].join('-');
}

export function halvesOf(value: bigint | number) {
  return { low_id: String(BigInt(value) % 2n ** 64n), high_id: String(BigInt(value) / 2n ** 64n) };
}

export const ids = (...values: (bigint | number)[]) => values.map(halvesOf);
export const contains = (path: string, value: string) => ({ contains: { path, value } });
export const and = (...filters: object[]) => ({ and: { filters } });
export const or = (...filters: object[]) => ({ or: { filters } });

/** One object of attributes for each document. */
export function attributesOf(...documents: object[]) {
  return { values: documents.map((value) => ({ value })) };
}

/** Returns an Rpc that calls IndexServer, and fills in a collection. */
export function indexServer(rpc: Rpc, collection_name: string): Rpc {
  return (name, request) => rpc(`IndexServer.${name}`, { collection_name, ...request });
}
