export { birthOf } from './births';
export { Call } from './call';
export { Lock } from './lock';
export { createLogger, type Logger, silentLogger } from './logger';
export { LocalNetwork } from './network/local-network';
export type { Api, Lane, Network } from './network/network';
export type { RunningPeer, RunningService, Runtime } from './runtime';
export { messageOf, Status, StatusError, statusOf, toStatusError } from './status';
export { formatAddress, isWildcard, listen } from './address';
export { LineAllowance } from './logs/line-allowance';
export { type QueryShape, SlowQueryLog } from './logs/slow-query-log';
export { CallTally, type MethodTally } from './metrics/call-tally';
export { Distribution, exposeCounter, exposeGauge, exposeHistogram, type Series } from './metrics/expose';
export { createMetrics, observeProcess } from './metrics/process-metrics';
export { exposeRaft } from './metrics/raft-metrics';
export type { ClusterCredential } from './network/cluster-credential';
export { LiveCertificate } from './tls/live-certificate';
export { grpcCredentials, httpsOptions } from './tls/public-tls';
export { GrpcNetwork } from './network/grpc-network';
export { startProbeServer } from './probe-server';
export { epochsOf, toCellMap } from './cluster/cell-maps';
export { CoordinatorLink } from './cluster/coordinator-link';
export { keysAfter, keysSince } from './cluster/keys';
export {
  deletedShard,
  findShard,
  holdersOf,
  hostedShards,
  isDeleted,
  isSettled,
  learnerOf,
  votersOf,
} from './cluster/replicas';
export { DEFAULT_PATIENCE_MS, isUnavailable } from './cluster/retry';
export { ShardLinks, type ShardRoute } from './cluster/shard-links';
export { LIMITS } from './limits';
export { Changes } from './replication/changes';
export { Consensus } from './replication/consensus';
export { handOverLeaderships } from './replication/hand-over';
export { newId, NodeStorage } from './replication/node-storage';
export { startRaftHost } from './replication/raft-network';
export { repeat } from './replication/repeat';
export { Keyspace } from './replication/keyspace';
export { ReplicaState, type StateStore } from './replication/replica-state';
export { OUTDATED_READ, REQUEST_LIFETIME_MS, refusalError, reusedRequestId } from './replication/requests';
export type { Transaction } from './replication/transaction';
export { checkReplyBytes, edgeBytes, expectedBytes, inMiB, pointBytes, sparseBytes } from './sizes';
export { exposeAdmission } from './admission/admission-metrics';
export { leaveGarbageToHost, MemoryWatch } from './admission/memory-watch';
export { overload } from './admission/overload';
export { ReplyRoom } from './admission/reply-room';
export { Turnstile, type Waiter } from './admission/turnstile';
export { countWithoutTrail, isTrailId, TRAIL_ENTRIES, TRAIL_ID_PREFIX, trailId } from './trail';
