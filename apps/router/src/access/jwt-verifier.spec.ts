import { createHmac, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { createServer, type ServerResponse } from 'node:http';
import { listen, silentLogger, Status } from '@nearcast/platform';
import { JwtVerifier } from './jwt-verifier';
import type { AccessOptions } from './options';

const SECRET = 'a secret that is long enough to sign with';
const inSeconds = (seconds: number) => Date.now() / 1000 + seconds;
const pairs = {
  ES256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  EdDSA: generateKeyPairSync('ed25519'),
  RS256: generateKeyPairSync('rsa', { modulusLength: 2048 }),
};
type Algorithm = keyof typeof pairs;

function token(header: { alg: string; kid?: string }, key: string | KeyObject, claims: object = {}): string {
  const payload = {
    sub: 'ann',
    exp: inSeconds(60),
    iss: 'us',
    aud: 'db',
    nearcast: { role: 'reader' },
    ...claims,
  };
  const text = [header, payload]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  const signature =
    typeof key === 'string'
      ? createHmac('sha256', key).update(text).digest()
      : sign(header.alg === 'EdDSA' ? null : 'sha256', Buffer.from(text), { key, dsaEncoding: 'ieee-p1363' });
  return `${text}.${header.alg === 'none' ? '' : signature.toString('base64url')}`;
}

const signedWith = (alg: Algorithm, kid: string = alg) => token({ alg, kid }, pairs[alg].privateKey);
const refusal = (text: string) => ({ code: Status.UNAUTHENTICATED, message: expect.stringContaining(text) });

let verifier: JwtVerifier;
function start(options: AccessOptions): void {
  verifier = new JwtVerifier({ jwtIssuer: 'us', jwtAudience: 'db', ...options }, silentLogger());
}

afterEach(() => {
  verifier.close();
  jest.restoreAllMocks();
});

describe('a token that is signed with the secret', () => {
  beforeEach(() => start({ jwtSecret: SECRET }));

  it('grants what it claims, until the moment that it expires', async () => {
    const nearcast = { role: 'writer', collections: ['notes'], tenant: 'alice' };
    const exp = Math.ceil(inSeconds(60));
    const caller = await verifier.verify(token({ alg: 'HS256' }, SECRET, { nearcast, exp }));
    expect(caller).toMatchObject({ ...nearcast, name: 'jwt:ann', collections: new Set(['notes']) });
    expect(caller.lapse()).toBeUndefined();
    jest.spyOn(Date, 'now').mockReturnValue(1000 * exp);
    expect(caller.lapse()).toMatchObject(refusal('expired'));
  });

  it.each([
    [{ exp: undefined }, 'needs the claim "exp"'],
    [{ exp: 1e300 }, '"exp" must be a time'],
    [{ exp: 1 }, 'expired'],
    [{ nbf: inSeconds(3600) }, 'not valid yet'],
    [{ sub: '' }, '"sub"'],
    [{ iss: 'them' }, '"iss"'],
    [{ aud: 'mail' }, '"aud"'],
    [{ nearcast: undefined }, 'must be an object'],
    [{ nearcast: { role: 'monitor' } }, 'nearcast.role'],
    [{ nearcast: { role: 'reader', tenants: ['alice'] } }, 'only the fields'],
    [{ nearcast: { role: 'reader', tenant: '' } }, 'nearcast.tenant'],
    [{ nearcast: { role: 'reader', tenant: null } }, 'nearcast.tenant'],
    [{ nearcast: { role: 'reader', collections: [] } }, 'nearcast.collections'],
    [{ nearcast: { role: 'reader', collections: 'notes' } }, 'nearcast.collections'],
  ])('is refused with %j', async (claims, problem) => {
    await expect(verifier.verify(token({ alg: 'HS256' }, SECRET, claims))).rejects.toMatchObject(
      refusal(problem),
    );
  });

  it('is refused without a signature, or with another algorithm', async () => {
    for (const other of [token({ alg: 'none' }, ''), signedWith('ES256')])
      await expect(verifier.verify(other)).rejects.toMatchObject(refusal('one of HS256'));
  });
});

describe('a token that is signed with a published key', () => {
  let fetches: number;
  let answer: (response: ServerResponse) => void;
  let jwksUrl: string;
  const issuer = createServer((_request, response) => {
    fetches++;
    answer(response);
  });
  const setOf = (...algorithms: Algorithm[]) =>
    JSON.stringify({
      keys: algorithms.map((kid) => ({ kid, ...pairs[kid].publicKey.export({ format: 'jwk' }) })),
    });
  const publish = (...algorithms: Algorithm[]) => (answer = (response) => response.end(setOf(...algorithms)));
  const skip = (ms: number) => {
    const later = performance.now() + ms;
    jest.spyOn(performance, 'now').mockReturnValue(later);
  };

  beforeAll(async () => (jwksUrl = `http://127.0.0.1:${await listen(issuer, '127.0.0.1', 0)}/keys`));
  beforeEach(() => (fetches = 0));
  afterAll(() => issuer.close().closeAllConnections());

  it('is accepted, but not one that takes the public key for a secret or names another key', async () => {
    publish('ES256', 'EdDSA', 'RS256');
    start({ jwksUrl, jwtSecret: SECRET });
    for (const alg of ['ES256', 'EdDSA', 'RS256'] as const)
      expect(await verifier.verify(signedWith(alg))).toMatchObject({ role: 'reader' });
    const pem = pairs.RS256.publicKey.export({ type: 'spki', format: 'pem' }).toString();
    for (const wrong of [token({ alg: 'HS256', kid: 'RS256' }, pem), signedWith('ES256', 'RS256')])
      await expect(verifier.verify(wrong)).rejects.toMatchObject(refusal('signature'));
  });

  it('follows a rotation, with one fetch however many unknown keys are named', async () => {
    publish('ES256', 'RS256');
    start({ jwksUrl });
    const [old, kept] = [
      await verifier.verify(signedWith('ES256')),
      await verifier.verify(signedWith('RS256')),
    ];
    publish('EdDSA', 'RS256');
    for (let nth = 0; nth < 20; nth++)
      await expect(verifier.verify(signedWith('EdDSA', `k${nth}`))).rejects.toMatchObject(refusal('"kid"'));
    expect(fetches).toBe(1);
    skip(6000);
    await Promise.all([1, 2, 3].map(() => verifier.verify(signedWith('EdDSA'))));
    expect([fetches, old.lapse(), kept.lapse()]).toMatchObject([2, refusal('withdrawn'), undefined]);
  });

  it('holds for an hour while the issuer is down', async () => {
    publish('ES256');
    start({ jwksUrl });
    const caller = await verifier.verify(signedWith('ES256'));
    answer = (response) => response.writeHead(500).end();
    skip(6000);
    await expect(verifier.verify(signedWith('EdDSA'))).rejects.toMatchObject(refusal('"kid"'));
    expect([fetches, caller.lapse()]).toEqual([2, undefined]);
    skip(3_600_000);
    expect(caller.lapse()).toMatchObject({ code: Status.UNAVAILABLE });
  });

  it.each<[string, typeof answer]>([
    ['too large', (response) => response.end(setOf('ES256') + ' '.repeat(300_000))],
    ['a redirect', (response) => response.writeHead(302, { location: '/other' }).end()],
    ['no key set', (response) => response.end('{"keys": 1}')],
  ])('is unavailable, without a second fetch, if the answer is %s', async (_, bad) => {
    answer = bad;
    start({ jwksUrl });
    for (let nth = 0; nth < 3; nth++)
      await expect(verifier.verify(signedWith('ES256'))).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    expect(fetches).toBe(1);
  });
});
