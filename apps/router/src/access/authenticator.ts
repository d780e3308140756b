import { timingSafeEqual } from 'node:crypto';
import type { Runtime } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { hashOf, keyIdOf } from '../keys/key-text';
import type { RouterOptions } from '../options';
import { OPTIONS, RUNTIME } from '../tokens';
import { ApiKeys } from './api-keys';
import { ANONYMOUS, type Caller, unauthenticated, unlimitedCaller } from './caller';
import type { JwtVerifier } from './jwt-verifier';
import { authenticates } from './options';

const BEARER = /^Bearer +([!-~]{1,8192})$/i;
const JWT = /^[\w-]+\.[\w-]+\.[\w-]*$/;
const REMEMBERED_CREDENTIALS = 50_000;
const REMEMBERED_CHARACTERS = 16 << 20;

/** Finds out whose a credential is. Only valid ones are remembered, so wrong ones cannot push them out. */
@Injectable()
export class Authenticator {
  private readonly isOn: boolean;
  private readonly configured: { hash: Buffer; caller: Caller }[] = [];
  private readonly remembered = new LRUCache<string, Caller>({
    max: REMEMBERED_CREDENTIALS,
    maxSize: REMEMBERED_CHARACTERS,
    sizeCalculation: (_caller, authorization) => authorization.length,
  });
  private jwts: JwtVerifier | undefined;

  constructor(
    @Inject(OPTIONS) private readonly options: RouterOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ApiKeys) private readonly keys: ApiKeys,
  ) {
    this.isOn = authenticates(options);
    const add = (key: string | undefined, caller: Caller): void => {
      if (key !== undefined) this.configured.push({ hash: hashOf(key), caller });
    };
    add(options.adminKey, unlimitedCaller('admin-key', 'admin'));
    add(options.metricsKey, unlimitedCaller('metrics-key', 'monitor'));
  }

  async start(): Promise<void> {
    const { options, runtime } = this;
    if ((options.jwtSecret ?? options.jwksUrl) === undefined) return;
    const { JwtVerifier } = await import('./jwt-verifier');
    this.jwts = new JwtVerifier(options, runtime.logger);
  }

  close(): void {
    this.jwts?.close();
  }

  /** @param authorization The header of that name. */
  authenticate(authorization: string | undefined): Caller | Promise<Caller> {
    if (!this.isOn) return ANONYMOUS;
    if (authorization === undefined)
      throw unauthenticated('this server needs a credential: send the header "authorization: Bearer KEY"');
    const known = this.remembered.get(authorization);
    return known !== undefined && known.lapse() === undefined ? known : this.examine(authorization);
  }

  private async examine(authorization: string): Promise<Caller> {
    this.remembered.delete(authorization);
    const credential = BEARER.exec(authorization)?.[1];
    if (credential === undefined) throw unauthenticated('the header authorization must be "Bearer KEY"');
    const caller = await this.ownerOf(credential);
    if (caller === undefined) throw unauthenticated('the credential is not valid, or has been revoked');
    const lapse = caller.lapse();
    if (lapse !== undefined) throw lapse;
    this.remembered.set(authorization, caller);
    return caller;
  }

  private async ownerOf(credential: string): Promise<Caller | undefined> {
    const hash = hashOf(credential);
    const configured = this.configured.find((key) => timingSafeEqual(key.hash, hash));
    if (configured !== undefined) return configured.caller;
    const id = keyIdOf(credential);
    if (id !== undefined) return this.keys.ownerOf(id, hash);
    return JWT.test(credential) ? this.jwts?.verify(credential) : undefined;
  }
}
