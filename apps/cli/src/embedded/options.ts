/** The options of `open` are the settings of `nearcast serve`, but for those that only a port gives a meaning. */
import path from 'node:path';
import { InvalidArgumentError } from '@nearcast/client';
import { ACCESS_DEFAULTS } from '../config/access';
import { type Flags, resolveSettings } from '../config/resolve';
import { keyOf, type SettingName, type SettingsOf, settingsOf } from '../config/settings';
import { PUBLIC_TLS_DEFAULTS } from '../config/transport';
import { UsageError } from '../config/usage-error';

const OF_PORTS = Object.keys({
  ...ACCESS_DEFAULTS,
  ...PUBLIC_TLS_DEFAULTS,
  host: 0,
  grpcPort: 0,
  httpPort: 0,
});

export const OPTION_NAMES = settingsOf('serve').filter((name) => name !== 'data' && !OF_PORTS.includes(name));

/** Written as its flag would be. `embedders` may also be an object. */
export type OptionValue = string | number | boolean | object | null | undefined;

/** The host's environment is not read: its variables may be meant for a server. */
export function embeddedSettings(folder: unknown, options: Record<string, OptionValue>): SettingsOf<'serve'> {
  if (typeof folder !== 'string' || folder.trim() === '' || folder.includes('://'))
    throw new InvalidArgumentError('open takes the path of a folder; for a URL, use connect');
  const flags: Flags = { data: folder, logLevel: 'warn' };
  for (const [name, value] of Object.entries(options)) {
    if (!OPTION_NAMES.includes(name as SettingName)) {
      const known = [...OPTION_NAMES, 'retries', 'timeoutMs'].join(', ');
      throw new InvalidArgumentError(`open has no option ${JSON.stringify(name)}; its options are: ${known}`);
    }
    if (value !== undefined && value !== null)
      flags[name as SettingName] = typeof value === 'object' ? JSON.stringify(value) : String(value);
  }
  try {
    const settings = resolveSettings('serve', flags, {});
    // The host may change its working folder later.
    const backups = settings.backups!.includes('://') ? settings.backups : path.resolve(settings.backups!);
    return { ...settings, data: path.resolve(settings.data), backups };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const optionOf = (flag: string): string =>
      OPTION_NAMES.find((name) => `--${keyOf(name)}` === flag) ?? flag;
    throw new InvalidArgumentError(error.message.replace(/--[\w-]+/g, optionOf));
  }
}
