export type { BackupsClient, ClusterClient, CollectionsClient, KeysClient } from './api/administration';
export type { CollectionClient, TenantName, TenantsClient } from './api/collection';
export type { AddEdgesOptions, EdgeSource } from './api/edges';
export type { MemoryClient } from './api/memory';
export type { Nearcast } from './api/nearcast';
export type { QueryOptions } from './api/query';
export type { PointSource, UpsertOptions } from './api/upsert';
export type { CallOptions, ClientOptions } from './calls/options';
export { connect } from './connect';
export type { ConnectOptions, TlsOptions } from './endpoint';
export {
  AbortedError,
  AlreadyExistsError,
  CancelledError,
  DataLossError,
  DeadlineExceededError,
  FailedPreconditionError,
  InternalError,
  InvalidArgumentError,
  NearcastError,
  NotFoundError,
  OutOfRangeError,
  PermissionDeniedError,
  ResourceExhaustedError,
  UnauthenticatedError,
  UnavailableError,
  UnimplementedError,
  UnknownError,
  type ErrorCode,
  type UpsertProgress,
} from './errors';
export type * from './generated/messages';
export type { Filter, JsonValue, Patch, Payload, Vector } from './messages/values';
