import { type Flags, resolveSettings, toInvocation } from './resolve';

const KEY = 'a-key-that-is-long-enough';
const JWKS = { jwksUrl: 'https://issuer.example/keys', jwtAudience: 'db' };

describe.each(['serve', 'router'] as const)('%s', (command) => {
  it.each<Flags>([
    { host: '127.8.0.1' },
    { host: '::1' },
    { host: 'localhost', adminKey: 'short' },
    { host: '0.0.0.0', insecure: 'true' },
    { corsOrigins: '*', adminKey: KEY },
    { jwksUrl: 'http://[::1]:9000/keys', jwtAudience: 'db' },
  ])('takes %j', (flags) => {
    expect(() => resolveSettings(command, flags, {})).not.toThrow();
  });

  it.each<[Flags, string]>([
    [{ host: '0.0.0.0' }, 'Set NEARCAST_ADMIN_KEY, or pass --insecure'],
    [{ host: '::', insecure: 'false' }, '--insecure'],
    [{ host: '127.0.0.1.example' }, '--insecure'],
    [{ host: '0.0.0.0', adminKey: 'short' }, 'at least 16 characters'],
    [{ corsOrigins: '*' }, 'any web page'],
    [{ corsOrigins: 'https://app.example/path' }, 'expected origins'],
    [{ metricsKey: KEY }, 'authentication is off'],
    [{ metricsKey: KEY, adminKey: KEY }, 'must differ'],
    [{ jwtIssuer: 'us', adminKey: KEY }, 'needs --jwt-secret or --jwks-url'],
    [{ jwksUrl: JWKS.jwksUrl }, 'needs --jwt-audience'],
    [{ ...JWKS, jwksUrl: 'http://issuer.example/keys' }, 'expected an https URL'],
    [{ jwtSecret: 'short' }, 'expected 32 to 1024 characters'],
  ])('refuses %j', (flags, problem) => {
    expect(() => resolveSettings(command, flags, {})).toThrow(problem);
  });
});

it("a cluster's router gets its secrets as variables, and the rest as flags", () => {
  const flags = {
    host: '0.0.0.0',
    adminKey: KEY,
    corsOrigins: 'https://App.example/, http://localhost:3000',
    ...JWKS,
  };
  const { args, env } = toInvocation('router', resolveSettings('cluster', flags, {}));
  expect(env).toMatchObject({ NEARCAST_ADMIN_KEY: KEY });
  expect(args.join(' ')).not.toContain(KEY);
  expect(args).toContain('--cors-origins=https://app.example,http://localhost:3000');
});
