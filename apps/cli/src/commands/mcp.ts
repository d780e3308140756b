import { connect, type Nearcast } from '@nearcast/client';
import { type Asked, ownerFor, serveStdio } from '@nearcast/mcp';
import type { ClientFlags } from '../client/session';
import { readAuthorities } from '../client/trust';
import { type Flags, resolveSettings } from '../config/resolve';
import { stopSignal } from '../process/stop-signal';

/** A folder of one's own usually has one user. */
const OWN_TENANT = 'default';

export type McpFlags = Omit<ClientFlags, 'json'> & Asked & Flags;

/** Standard output carries the protocol and nothing else. */
export async function run(flags: McpFlags): Promise<void> {
  const stop = stopSignal();
  const isOwn = flags.data !== undefined;
  const db = isOwn ? await openFolder(flags) : connectTo(flags);
  try {
    const holder = isOwn
      ? { collections: [], tenant: '' }
      : await db.call('KeyService.GetCaller', {}, { signal: stop });
    const { collection, tenant = isOwn ? OWN_TENANT : undefined } = flags;
    await serveStdio(db, ownerFor(holder, { collection, tenant }, '--tenant'), stop);
  } finally {
    await db.close();
  }
}

function connectTo({ url, apiKey, ca }: McpFlags): Nearcast {
  return connect(url, { apiKey, tls: ca === undefined ? undefined : { ca: readAuthorities(ca) } });
}

async function openFolder(flags: Flags): Promise<Nearcast> {
  const settings = resolveSettings('serve', flags, { NEARCAST_LOG_LEVEL: 'warn', ...process.env });
  return (await import('../embedded/start-embedded')).startEmbedded(settings);
}
