import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ReplicaState, REQUEST_LIFETIME_MS, Status } from '@nearcast/platform';
import {
  type BackupAction,
  type BackupCommand,
  type BackupOrder,
  type BackupOutcome,
  type BackupStep,
  CoordinatorCommand,
} from '@nearcast/proto/internal';
import { Store } from '@nearcast/store';
import { CoordinatorMachine } from '../state/coordinator-machine';
import { MAX_OPEN_JOBS } from './backup-rules';
import { jobOfRequest, runnableJobs } from './backup-state';

const FAILED = { failure: { code: Status.ABORTED, message: 'no luck' } };

let folder: string;
let store: Store;
let machine: CoordinatorMachine;

const open = async () => CoordinatorMachine.open(await ReplicaState.open(store, 0), 'cluster');

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), 'backup-rules-'));
  store = await Store.open(folder, { format: { name: 'test', version: 1 } });
  machine = await open();
});

afterEach(async () => {
  const { backups } = (await open()).state;
  await store.close();
  rmSync(folder, { recursive: true });
  expect(backups).toEqual(machine.state.backups);
});

/** Resolves with the code of the refusal, if any. */
async function log(kind: BackupCommand['kind'], timeMs: number) {
  const index = machine.appliedIndex + 1;
  const data = CoordinatorCommand.encode({ timeMs, kind: { case: 'backup', value: { kind } } });
  return (await machine.apply([{ index, data }], index))[0]!.refusal?.code;
}

function submit(
  requestId: string,
  action: BackupAction,
  name: string,
  rest: Partial<BackupOrder> = {},
  timeMs = 0,
) {
  const order = { requestId, action, name, collections: [], scheduled: false, ...rest };
  return log({ case: 'submit', value: { order, place: '/backups' } }, timeMs);
}

const job = (requestId: string) => jobOfRequest(machine.state.backups, requestId);
const runnable = () => runnableJobs(machine.state.backups).map(({ order }) => order.requestId);
const advance = (requestId: string, from: BackupStep, to: BackupStep, outcome?: BackupOutcome) =>
  log({ case: 'advance', value: { job: job(requestId)!.id, from, to, outcome } }, 0);

it('logs an order once, and keeps its outcome for ten minutes', async () => {
  await submit('r', 'create', 'a');
  await advance('r', 'waiting', 'ended', FAILED);
  expect(await submit('r', 'create', 'b')).toBe(Status.INVALID_ARGUMENT);
  await submit('r', 'create', 'a', {}, REQUEST_LIFETIME_MS);
  expect(job('r')).toMatchObject({ step: 'ended', outcome: FAILED });
  await submit('r', 'create', 'a', {}, REQUEST_LIFETIME_MS + 1);
  expect([...machine.state.backups.jobs.values()]).toMatchObject([{ step: 'waiting', outcome: undefined }]);
});

it('refuses a name that is being written, and a collection that does not exist', async () => {
  await submit('r', 'create', 'a');
  expect(await submit('s', 'create', 'a')).toBe(Status.ALREADY_EXISTS);
  expect(await submit('t', 'create', 'b', { collections: ['absent'] })).toBe(Status.NOT_FOUND);
  expect(runnable()).toEqual(['r']);
});

it('cancels a backup that is deleted, and runs the jobs of one name in order', async () => {
  await submit('first', 'create', 'a');
  await advance('first', 'waiting', 'writing');
  await advance('first', 'writing', 'writing');
  await submit('delete', 'delete', 'a');
  await submit('second', 'create', 'a');
  await advance('first', 'writing', 'ended');
  expect(job('first')).toMatchObject({ step: 'discarding', attempts: 2 });
  expect(runnable()).toEqual(['first']);

  await advance('first', 'discarding', 'ended');
  expect(job('first')!.outcome!.failure!.message).toMatch(/deleted before it was complete/);
  expect(runnable()).toEqual(['delete']);
  await advance('delete', 'discarding', 'ended');
  expect(job('delete')!.outcome).toEqual({});
  expect(runnable()).toEqual(['second']);
});

it('bounds the backups that wait, and can still cancel them', async () => {
  for (let nth = 0; nth < MAX_OPEN_JOBS; nth++) await submit(`r${nth}`, 'create', `b${nth}`);
  expect(await submit('more', 'create', 'more')).toBe(Status.RESOURCE_EXHAUSTED);
  await submit('delete', 'delete', 'b1');
  expect(job('r1')!.step).toBe('ended');
  expect(await submit('more', 'create', 'more')).toBeUndefined();
});

it("keeps only the time and the failure of the schedule's last backup", async () => {
  await submit('r', 'create', 'scheduled-1', { scheduled: true }, 7);
  await advance('r', 'waiting', 'ended', FAILED);
  expect(machine.state.backups).toEqual({
    jobs: new Map(),
    schedule: { orderedMs: 7, name: 'scheduled-1', failure: 'no luck', completedMs: 0 },
  });
});
