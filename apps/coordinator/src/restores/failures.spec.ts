import { BackupError } from '@nearcast/backup';
import { Status, StatusError } from '@nearcast/platform';
import type { RestoreJob, RestoreStep } from '@nearcast/proto/internal';
import { failureOf, PATIENCE_MS } from './failures';

const errors = {
  down: new StatusError(Status.UNAVAILABLE, 'shard 1 is unavailable'),
  moved: new StatusError(Status.FAILED_PRECONDITION, 'slots are moving', { reason: 'moved' }),
  storage: new BackupError('storage', 'cannot read'),
  damaged: new BackupError('damaged', 'damaged'),
};

it.each<[RestoreStep, keyof typeof errors, number, number, Status | undefined]>([
  ['verifying', 'damaged', 1, 0, Status.DATA_LOSS],
  ['verifying', 'moved', 9, 0, undefined],
  ['verifying', 'storage', 2, 0, undefined],
  ['verifying', 'storage', 3, 0, Status.FAILED_PRECONDITION],
  ['loading', 'storage', 9, PATIENCE_MS - 1, undefined],
  ['loading', 'storage', 9, PATIENCE_MS, Status.ABORTED],
  ['loading', 'down', 2, PATIENCE_MS, undefined],
  ['indexing', 'down', 3, PATIENCE_MS, Status.ABORTED],
  ['switching', 'down', 999, Infinity, undefined],
  ['switching', 'damaged', 999, Infinity, undefined],
  ['abandoning', 'down', 999, Infinity, undefined],
])(
  'judges a restore that is %s and meets "%s" %i times in %d ms',
  (step, fault, attempts, failingForMs, code) => {
    const job = { step, request: { backup: 'b' } } as RestoreJob;
    const error = errors[fault];
    const failure = failureOf(job, { error, attempts, failingForMs, isHostGone: false });
    expect(failure).toEqual(code && { code, message: expect.stringContaining(error.message) });
  },
);
