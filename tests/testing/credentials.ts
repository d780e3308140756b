import { createHmac } from 'node:crypto';
import { status as Status } from '@grpc/grpc-js';
import { restRpc, type Rpc } from './api-transports';
import type { TestServer } from './server';

export const ADMIN_KEY = 'the-admin-key-of-the-tests';
export const JWT_SECRET = 'the-secret-that-signs-the-tokens-of-the-tests';

export function bearer(credential: string | undefined): Record<string, string> {
  return credential === undefined ? {} : { authorization: `Bearer ${credential}` };
}

/** Signed without the server's library. It lasts an hour, unless `claims` say otherwise. */
export function jwt(nearcast: object, claims: object = {}, secret = JWT_SECRET): string {
  const payload = { sub: 'user', exp: Date.now() / 1000 + 3600, nearcast, ...claims };
  const signed = [{ alg: 'HS256' }, payload]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`;
}

export function grpcAs(server: TestServer, credential: string | undefined, client = server.client): Rpc {
  return (name, request) => client.call(name, request, { metadata: bearer(credential) });
}

export function restAs(server: TestServer, credential: string | undefined): Rpc {
  return restRpc(() => server, bearer(credential));
}

/** The name of the code that a call ends with. */
export function codeOf(call: Promise<unknown>): Promise<string> {
  return call.then(
    () => 'OK',
    (error: unknown) => Status[(error as { code: number }).code] ?? String(error),
  );
}
