import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ReplicaState, REQUEST_LIFETIME_MS, Status } from '@nearcast/platform';
import {
  type CollectionSettings,
  CoordinatorCommand,
  type RestoreChange,
  type RestoreRequest,
} from '@nearcast/proto/internal';
import { Store } from '@nearcast/store';
import { findCollection } from '../state/cluster-state';
import { CoordinatorMachine } from '../state/coordinator-machine';
import {
  findRestore,
  holdsSlots,
  isBeingRestored,
  MAX_UNFINISHED,
  unfinishedRestores,
} from './restore-rules';

const settings: CollectionSettings = {
  dimension: 2,
  metric: 'dot',
  type: 'flat',
  m: 16,
  efConstruction: 200,
  quantization: 'int8',
  multiTenant: true,
  payloadIndexes: [],
  textFields: [],
  defaultTtlSeconds: 0,
};
const failure = { code: Status.ABORTED, message: 'stuck' };

let folder: string;
let store: Store;
let machine: CoordinatorMachine;
const open = async () => CoordinatorMachine.open(await ReplicaState.open(store, 0), 'cluster');

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), 'restores-'));
  store = await Store.open(folder, { format: { name: 'test', version: 1 } });
  machine = await open();
});

afterEach(async () => {
  const restarted = await open();
  await store.close();
  rmSync(folder, { recursive: true });
  expect(restarted.state).toEqual(machine.state);
});

function log(kinds: CoordinatorCommand['kind'][], timeMs = 0) {
  const first = machine.appliedIndex + 1;
  const commands = kinds.map((kind, nth) => ({
    index: first + nth,
    data: CoordinatorCommand.encode({ timeMs, kind }),
  }));
  return machine.apply(commands, first + kinds.length - 1);
}

const create = (name: string) =>
  log([{ case: 'createCollection', value: { name, settings, requestId: name } }]);

function start(requestId: string, more: Partial<RestoreRequest> = {}): CoordinatorCommand['kind'] {
  const value = { backup: 'b', collections: [], into: '', tenant: '', overwrite: false, requestId, ...more };
  return { case: 'restore', value: { id: 0, change: { case: 'start', value } } };
}

const running = () => unfinishedRestores(machine.state)[0]!;

/** Twice, as when a leader does not learn that its entry was committed. */
async function change(value: RestoreChange['change']) {
  const { id, job } = running();
  const kind = { case: 'restore', value: { id, step: job.step, change: value } } as const;
  await log([kind, kind]);
}

const advance = () => change({ case: 'advance', value: true });
const verified = (names: string[], host = 0) =>
  change({ case: 'verified', value: { backupId: 'id', names, host, firstPart: 0, lastPart: 0, points: 0 } });
const outcome = (requestId: string) => findRestore(machine.state, requestId, 0)!.state!.value;
const catalogue = () =>
  [...machine.state.collections.values()]
    .map(({ spec }) => `${spec.hidden ? 'hidden ' : ''}${spec.name}`)
    .sort();

async function fill(names: string[], more?: Partial<RestoreRequest>) {
  await log([start('r', more)]);
  await verified(names);
  for (const name of names) await change({ case: 'hide', value: { name, settings } });
  await advance();
}

it('switches all names in one entry, and can then no longer be rolled back', async () => {
  await create('a');
  const old = findCollection(machine.state, 'a')!.spec;
  await fill(['a', 'b'], { overwrite: true });
  expect(catalogue()).toEqual(['a', 'hidden a', 'hidden b']);
  expect([findCollection(machine.state, 'a')!.spec, findCollection(machine.state, 'b')]).toEqual([
    old,
    undefined,
  ]);

  await advance();
  expect(catalogue()).toEqual(['a', 'b']);
  expect(findCollection(machine.state, 'a')!.spec.id).not.toBe(old.id);
  await change({ case: 'fail', value: failure });
  await advance();
  expect(outcome('r')).toEqual({ collections: ['a', 'b'].map((name) => ({ name, points: 0 })) });
});

it.each([{}, { overwrite: true, tenant: 'alice' }])(
  'leaves alone a collection that was created meanwhile, for %j',
  async (request) => {
    await fill(['a', 'b'], request);
    await create('b');
    await advance();
    expect(outcome('r')).toMatchObject({ failure: { code: Status.ALREADY_EXISTS } });
    expect(catalogue()).toEqual(['b']);
  },
);

it('holds slots still until what it staged is dropped, and only then lets the next restore run', async () => {
  await log([start('r', { tenant: 'alice' }), start('next', { backup: 'other' })]);
  expect(holdsSlots(machine.state)).toBe(false);
  await verified(['a'], 1);
  await change({ case: 'fail', value: failure });
  expect([running().job.step, holdsSlots(machine.state)]).toEqual(['abandoning', true]);
  await advance();
  expect(outcome('r')).toEqual({ failure, collections: [] });
  expect([running().job.request.requestId, holdsSlots(machine.state)]).toEqual(['next', false]);
  expect(['b', 'other'].map((backup) => isBeingRestored(machine.state, backup))).toEqual([false, true]);
});

it('knows a request id until ten minutes after its end', async () => {
  await log([start('r'), start('r')]);
  await change({ case: 'fail', value: failure });
  await log([start('r')], REQUEST_LIFETIME_MS);
  expect(unfinishedRestores(machine.state)).toEqual([]);
  await log([start('r')], REQUEST_LIFETIME_MS + 1);
  expect([machine.state.restores.size, running().job.step]).toEqual([1, 'verifying']);
});

it('limits the restores that wait', async () => {
  const verdicts = await log(Array.from({ length: MAX_UNFINISHED + 1 }, (_, nth) => start(`r${nth}`)));
  expect(verdicts.findIndex(({ refusal }) => refusal?.code === Status.RESOURCE_EXHAUSTED)).toBe(
    MAX_UNFINISHED,
  );
});
