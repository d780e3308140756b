import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, sep } from 'node:path';
import type { Kernel } from './types';

/** What native/kernels/exports.h adds to every addon. Each addon has its own copy of the choice. */
export interface KernelExports {
  /** The kernels that this machine can run, fastest first. */
  supportedKernels(): Exclude<Kernel, 'auto'>[];
  useKernel(name: string): void;
}

const NATIVE_FOLDER = join('libs', 'engine', 'native');
const addons = new Map<string, KernelExports>();
let forcedKernel: Kernel | undefined;

/** The source is in libs/engine/src and the bundle in dist, so the root is found by walking up. */
function findAddon(target: string): string {
  for (let folder = __dirname; ; folder = dirname(folder)) {
    const file = join(folder, NATIVE_FOLDER, 'build', 'Release', `${target}.node`);
    if (existsSync(file)) return file;
    if (existsSync(join(folder, NATIVE_FOLDER)) || dirname(folder) === folder) break;
  }
  throw new Error(`The native addon "${target}" is not built. Run \`${buildCommand()}\`.`);
}

function buildCommand(): string {
  return __dirname.split(sep).includes('node_modules') ? 'npm rebuild nearcast' : 'npm run build';
}

/** Loads a target of native/binding.gyp, once. The caller knows what else it exports. */
export function loadAddon(target: string): KernelExports {
  let addon = addons.get(target);
  if (addon) return addon;
  const file = findAddon(target);
  try {
    addon = createRequire(__filename)(file) as KernelExports;
  } catch (cause) {
    throw new Error(`${file} cannot be loaded on this machine. Run \`${buildCommand()}\`.`, { cause });
  }
  if (forcedKernel) addon.useKernel(forcedKernel);
  addons.set(target, addon);
  return addon;
}

export function supportedKernels(): Exclude<Kernel, 'auto'>[] {
  return loadAddon('engine').supportedKernels();
}

/** Chooses the distance kernels of the whole process, for addons loaded now or later. Returns the choice. */
export function useKernel(kernel: Kernel): string {
  const supported = supportedKernels();
  const chosen = kernel === 'auto' ? supported[0]! : kernel;
  if (!supported.includes(chosen)) {
    throw new Error(`This processor cannot run the "${kernel}" kernel. Use auto, ${supported.join(' or ')}.`);
  }
  forcedKernel = chosen;
  for (const addon of addons.values()) addon.useKernel(chosen);
  return chosen;
}

export function activeKernel(): string {
  return forcedKernel ?? supportedKernels()[0]!;
}
