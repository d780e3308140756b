import { BrowserPolicy } from './browser-policy';
import type { AccessOptions } from './options';

const LOCAL = 'localhost:7421';
const APP = 'https://app.example';

it.each<[string, AccessOptions, Record<string, string>, string | undefined]>([
  ['a program', {}, { host: '127.0.0.1:7421' }, undefined],
  ['a program over IPv6', {}, { host: '[::1]:7421' }, undefined],
  ['a page of its own', {}, { host: LOCAL, origin: `http://${LOCAL}` }, undefined],
  ['the address bar', {}, { host: LOCAL, 'sec-fetch-site': 'none' }, undefined],
  ['a page of another site', {}, { host: LOCAL, origin: APP }, '--cors-origins'],
  ['a page on another port', {}, { host: LOCAL, origin: 'http://localhost:3000' }, '--cors-origins'],
  ['a sandboxed page', {}, { host: LOCAL, origin: 'null' }, '--cors-origins'],
  ['an image on another site', {}, { host: LOCAL, 'sec-fetch-site': 'cross-site' }, '--cors-origins'],
  ['a rebound name', {}, { host: 'a.example:7421', origin: 'http://a.example:7421' }, '--allowed-hosts'],
  ['a name that starts as ours', {}, { host: 'localhost.a.example' }, '--allowed-hosts'],
  ['a listed name', { allowedHosts: ['db'] }, { host: 'DB.:7421' }, undefined],
  ['a listed origin', { corsOrigins: [APP] }, { host: LOCAL, origin: APP }, undefined],
  [
    'an origin that starts as a listed one',
    { corsOrigins: [APP] },
    { host: LOCAL, origin: `${APP}.net` },
    '--cors',
  ],
  ['any name, with authentication', { adminKey: 'k' }, { host: 'db.example', origin: APP }, undefined],
  [
    'an unlisted name, with authentication',
    { adminKey: 'k', allowedHosts: ['db'] },
    { host: 'x' },
    '--allowed',
  ],
])('a request from %s', (_, options, headers, cure) => {
  const check = () => new BrowserPolicy({ host: '127.0.0.1', ...options }).check(headers);
  if (cure === undefined) expect(check).not.toThrow();
  else expect(check).toThrow(cure);
});
