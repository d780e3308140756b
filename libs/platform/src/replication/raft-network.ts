import { type Identity, RaftService } from '@nearcast/proto/internal';
import { type RaftEvent, RaftHost } from '@nearcast/raft';
import { Call } from '../call';
import type { Logger } from '../logger';
import type { Runtime } from '../runtime';
import { Status, StatusError } from '../status';
import type { NodeStorage } from './node-storage';

const PACKET_TIMEOUT_MS = 30_000;
const SNAPSHOT_CHUNK_TIMEOUT_MS = 60_000;

/** Starts the node's Raft host, joined to its peers through the runtime's network. */
export function startRaftHost(
  options: {
    /** Keeps a coordinator's and a shard node's traffic apart when they share a process. */
    service: 'shard' | 'coordinator';
    storage: NodeStorage;
    addressOf(nodeId: string): string | undefined;
    /** Each piece of a snapshot waits for this. */
    pace?(groupId: number, nodeId: string, bytes: number): Promise<void>;
  },
  { network, logger }: Pick<Runtime, 'network' | 'logger'>,
): RaftHost {
  const { storage } = options;
  const service = { ...RaftService, name: `${RaftService.name}.${options.service}` };
  const host = new RaftHost({
    nodeId: storage.identity.nodeId,
    log: storage.log,
    onEvent: (event) => report(event, logger),
    transport: {
      send(nodeId, packet, lane) {
        const address = options.addressOf(nodeId);
        if (address === undefined) return;
        network
          .connect(service, address, lane)
          .send({ clusterId: storage.identity.clusterId, nodeId, packet }, Call.within(PACKET_TIMEOUT_MS))
          .catch((error: unknown) => logger.trace({ err: error, nodeId }, 'a Raft packet was lost'));
      },
      async sendSnapshotChunk(nodeId, chunk, groupId) {
        await options.pace?.(groupId, nodeId, chunk.length);
        const address = options.addressOf(nodeId);
        if (address === undefined) throw new Error(`node ${nodeId} has no known address`);
        const request = { clusterId: storage.identity.clusterId, nodeId, chunk };
        const peer = network.connect(service, address, 'bulk');
        return (await peer.sendSnapshot(request, Call.within(SNAPSHOT_CHUNK_TIMEOUT_MS))).reply;
      },
    },
  });
  network.serve(service, {
    send(request) {
      if (!isFor(storage.identity, request)) return Promise.reject(wrongNode(request.nodeId));
      host.receive(request.packet);
      return Promise.resolve({});
    },
    async sendSnapshot(request) {
      if (!isFor(storage.identity, request)) throw wrongNode(request.nodeId);
      return { reply: await host.receiveSnapshotChunk(request.chunk) };
    },
  });
  return host;
}

function report(event: RaftEvent, logger: Logger): void {
  switch (event.type) {
    case 'changed':
      logger.debug(event, 'a replica has a new role, term or leader');
      return;
    case 'snapshotSent':
      logger.info(event, 'sent a snapshot');
      return;
    case 'snapshotInstalled':
      logger.info(event, 'installed a snapshot');
      return;
    case 'snapshotFailed':
      logger.warn({ groupId: event.groupId }, `a snapshot failed: ${event.error.message}`);
      return;
    case 'diskFailing':
      logger.error({ groupId: event.groupId }, `the disk refuses writes: ${event.error.message}`);
      return;
    case 'diskRecovered':
      logger.info({ groupId: event.groupId }, 'the disk takes writes again');
      return;
    case 'stopped':
      logger.error({ groupId: event.groupId, err: event.error }, 'a replica has stopped');
      return;
    case 'badPacket':
      logger.warn(`dropped a Raft packet: ${event.error.message}`);
  }
}

function isFor(identity: Identity, request: { clusterId: string; nodeId: string }): boolean {
  return request.nodeId === identity.nodeId && request.clusterId === identity.clusterId;
}

function wrongNode(nodeId: string): StatusError {
  return new StatusError(Status.UNAVAILABLE, `node ${nodeId} is no longer at this address`);
}
