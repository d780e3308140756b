import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** None that fake timers replace. A test can still spy on their members, but cannot replace one whole. */
const PINNED = `
  Array ArrayBuffer BigInt BigInt64Array BigUint64Array Boolean Buffer DataView Error Float32Array Float64Array
  Int16Array Int32Array Int8Array JSON Map Math Number Object Promise Reflect RegExp Set String Symbol
  Uint16Array Uint32Array Uint8Array WeakMap WeakSet`
  .trim()
  .split(/\s+/);

/**
 * Jest's Node environment, in which built-ins are as quick as outside it. There, each read of a global such as
 * `Math` leaves compiled code for an interceptor and a proxy. A top-level constant of that name is found first.
 */
export default class Sandbox extends TestEnvironment {
  override async setup(): Promise<void> {
    await super.setup();
    runInContext(`const { ${PINNED.join(', ')} } = globalThis;`, this.context!);
  }
}
