import { StoreWriteError } from '@nearcast/store';
import {
  BacklogFullError,
  MembershipError,
  NotLeaderError,
  OutcomeUnknownError,
  TransferError,
} from '../errors';
import type { Process } from './timeline';

const REFUSALS = [
  BacklogFullError,
  MembershipError,
  NotLeaderError,
  OutcomeUnknownError,
  StoreWriteError,
  TransferError,
];

/** Whether a call on a replica succeeds before its process dies. An error that Raft does not promise is passed on. */
export function succeeds(process: Process, call: Promise<unknown>): Promise<boolean> {
  const outcome = call.then(
    () => true,
    (error: unknown) => {
      if (REFUSALS.some((Refusal) => error instanceof Refusal)) return false;
      throw error;
    },
  );
  return Promise.race([outcome, process.killed.then(() => false)]);
}
