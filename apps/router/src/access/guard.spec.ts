import { Call, CoordinatorLink, LocalNetwork, silentLogger, Status } from '@nearcast/platform';
import type { KeyRecord } from '@nearcast/proto/internal';
import { Registry } from 'prom-client';
import { Directory } from '../directory/directory';
import { hashOf, newKey } from '../keys/key-text';
import { methodName, services } from '../schema';
import { ApiKeys, REVOCATION_MS } from './api-keys';
import { Authenticator } from './authenticator';
import { ANONYMOUS, type Caller } from './caller';
import { Guard } from './guard';
import { RULES } from './rules';

const COUNT = 'PointService.Count';

/** A router that reaches no coordinator, and that a shard has told of one key. */
function setUp() {
  const runtime = { network: new LocalNetwork(), logger: silentLogger(), metrics: new Registry() };
  const directory = new Directory(new CoordinatorLink(runtime.network, ['local']), runtime);
  const options = { host: '127.0.0.1', grpcPort: 0, httpPort: 0, join: [], adminKey: 'root' };
  const guard = new Guard(new Authenticator(options, runtime, new ApiKeys(directory)), runtime);
  const { id, secret } = newKey();
  const terms = { name: '', collections: [], tenant: '', expiresAtMs: 0, createdAtMs: 0, createdBy: '' };
  const key: KeyRecord = { ...terms, id, revision: 1, hash: hashOf(secret), role: 'reader' };
  const hear = (revision: number, live: number[]) => {
    const catalog = { baseRevision: 0, revision, changed: [], liveIds: [], keys: { added: [key], live } };
    directory.takeCopy(directory.catalog.watchRequest(0), { catalog }, performance.now());
  };
  const run = async (method: string, caller: Caller) =>
    guard.protect(method, () => Promise.resolve('ran'))({}, new Call(), caller);
  return { guard, hear, run, authorization: `Bearer ${secret}` };
}

afterEach(() => jest.restoreAllMocks());

describe('the guard', () => {
  it('has a rule for every RPC, and none for an RPC that does not exist', () => {
    const rpcs = services.flatMap(({ methods }) => methods.map(methodName));
    expect([...RULES.keys()].filter((name) => /(Service|IndexServer)\./.test(name)).sort()).toEqual(
      rpcs.sort(),
    );
  });

  it('denies a method without a rule even to an admin', async () => {
    const { guard, run } = setUp();

    const refusal = { code: Status.PERMISSION_DENIED, message: expect.stringContaining('no access rule') };
    await expect(guard.identify('PointService.New', 'Bearer root')).rejects.toMatchObject(refusal);
    await expect(run('PointService.New', ANONYMOUS)).rejects.toMatchObject(refusal);
  });

  it('knows a credential at once from its second use on', async () => {
    const { guard, hear, authorization } = setUp();
    hear(1, [1]);
    const caller = await guard.identify(COUNT, authorization);
    expect(guard.identify(COUNT, authorization)).toBe(caller);
  });

  it('refuses a request whose key was revoked after its headers came, whatever an older copy says', async () => {
    const { guard, hear, run, authorization } = setUp();
    hear(1, [1]);
    const caller = await guard.identify(COUNT, authorization);
    expect(await run(COUNT, caller)).toBe('ran');
    hear(2, []);
    hear(1, [1]);
    await expect(run(COUNT, caller)).rejects.toMatchObject({ code: Status.UNAUTHENTICATED });
  });

  it('takes no key while its copy is older than a revocation may take', async () => {
    const { guard, hear, run, authorization } = setUp();
    hear(1, [1]);
    const caller = await guard.identify(COUNT, authorization);
    const later = performance.now() + REVOCATION_MS;
    jest.spyOn(performance, 'now').mockReturnValue(later);
    await expect(run(COUNT, caller)).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    expect(await run(COUNT, await guard.identify(COUNT, 'Bearer root'))).toBe('ran');
    hear(1, [1]);
    expect(await run(COUNT, caller)).toBe('ran');
  });
});
