import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { Identity } from '@nearcast/proto/internal';
import { LOG_FORMAT } from '@nearcast/raft';
import { encodeKey, type Format, Store } from '@nearcast/store';
import type { Registry } from 'prom-client';
import { exposeDisk, exposeSyncs } from '../metrics/disk-metrics';

const IDENTITY_KEY = encodeKey('identity');
/** Entries are deleted before LevelDB has to merge them much, so the log needs less than the default. */
const LOG_BUFFER_BYTES = 8 << 20;

export function newId(): string {
  return randomBytes(8).toString('hex');
}

/** A data folder: one LevelDB for all Raft logs, one for state, and who they belong to. */
export class NodeStorage {
  private constructor(
    readonly log: Store,
    readonly state: Store,
    private current: Identity,
  ) {}

  static async open(options: {
    folder: string;
    service: 'shard' | 'coordinator';
    stateVersion: number;
    metrics: Registry;
  }): Promise<NodeStorage> {
    const { folder, service } = options;
    exposeDisk(options.metrics, service, folder);
    const openStore = (name: string, format: Format, writeBufferBytes?: number): Promise<Store> => {
      const onSync = exposeSyncs(options.metrics, { component: service, store: name });
      return Store.open(join(folder, name), { format, writeBufferBytes, onSync });
    };
    const state = await openStore('state', { name: `nearcast-${service}`, version: options.stateVersion });
    let log: Store | undefined;
    try {
      log = await openStore('log', LOG_FORMAT, LOG_BUFFER_BYTES);
      return new NodeStorage(log, state, await loadIdentity(folder, log, state));
    } catch (error) {
      await log?.close();
      await state.close();
      throw error;
    }
  }

  get identity(): Identity {
    return this.current;
  }

  async joinCluster(clusterId: string, founders: string[] = []): Promise<void> {
    const identity = { nodeId: this.current.nodeId, clusterId, founders };
    await this.state.write([{ key: IDENTITY_KEY, value: Identity.encode(identity) }]);
    this.current = identity;
  }

  async close(): Promise<void> {
    await this.log.close();
    await this.state.close();
  }
}

/**
 * Both stores name their node. A node that kept its id but lost its log would forget its votes, so a folder
 * with only one of the two is refused. The state's copy is written first, and gains a cluster only later.
 */
async function loadIdentity(folder: string, log: Store, state: Store): Promise<Identity> {
  const [inState, inLog] = await Promise.all([state.get(IDENTITY_KEY), log.get(IDENTITY_KEY)]);
  const identity = inState ? Identity.decode(inState) : { nodeId: newId(), clusterId: '', founders: [] };
  const matches = inLog ? Identity.decode(inLog).nodeId === identity.nodeId : identity.clusterId === '';
  if (!matches) {
    throw new Error(
      `the folders "log" and "state" in ${folder} do not belong together: one was removed or replaced. ` +
        'Put it back, or empty the whole folder to refill this node from other replicas',
    );
  }
  const row = { key: IDENTITY_KEY, value: Identity.encode(identity) };
  if (inState === undefined) await state.write([row]);
  if (inLog === undefined) await log.write([row]);
  return identity;
}
