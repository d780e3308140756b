import { type ClientOptions, FailedPreconditionError, type Nearcast, NearcastError } from '@nearcast/client';
import { messageOf } from '@nearcast/platform';
import { embeddedSettings, type OptionValue } from './options';
import { startEmbedded } from './start-embedded';

export type OpenOptions = ClientOptions & Record<string, OptionValue>;

export async function openFolder(folder: string, options: OpenOptions): Promise<Nearcast> {
  const { timeoutMs, retries, ...rest } = options;
  const settings = embeddedSettings(folder, rest);
  try {
    return await startEmbedded(settings, { timeoutMs, retries });
  } catch (cause) {
    if (cause instanceof NearcastError) throw cause;
    throw new FailedPreconditionError(messageOf(cause).replace(' with --data', ''), { cause });
  }
}
