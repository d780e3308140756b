/** Injection tokens for what has no class of its own. */

/** The process's `Runtime`. */
export const RUNTIME = Symbol('RUNTIME');

/** The `RouterOptions`. */
export const OPTIONS = Symbol('OPTIONS');
