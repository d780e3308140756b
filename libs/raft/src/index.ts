export type { Membership, MembershipChange } from './core/membership';
export type { Settings } from './core/settings';
export type { Clock } from './driver/clock';
export type {
  Command,
  Lane,
  RaftEvent,
  RaftGroup,
  RaftStatus,
  RaftTransport,
  StateMachine,
} from './driver/contracts';
export { RaftHost, type RaftHostOptions } from './driver/host';
export { LOG_FORMAT, type LogDisk } from './driver/log-store';
export {
  BacklogFullError,
  MembershipError,
  NotLeaderError,
  OutcomeUnknownError,
  TransferError,
} from './errors';
