import { execSync } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { findTransformers } from '@nearcast/embedding';
import { messageOf } from '@nearcast/platform';

const FOLDER = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'nearcast', 'test-models');

/** For a `beforeAll` that may have to install the package and download the model. */
export const INSTALL_TIMEOUT_MS = 600_000;

/** The flags of a server whose default embedder is the real model. Installs by the command that users are given. */
export function localModelFlags() {
  try {
    findTransformers('local', FOLDER);
  } catch (error) {
    execSync(/npm install .*/.exec(messageOf(error))![0], { stdio: ['ignore', 2, 2] });
  }
  return { defaultEmbedder: 'local', transformersFolder: FOLDER, modelFolder: join(FOLDER, 'models') };
}
