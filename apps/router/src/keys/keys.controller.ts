import type { Call } from '@nearcast/platform';
import type {
  CreateKeyRequest,
  GetCallerRequest,
  GetCallerResponse,
  Key,
  ListKeysRequest,
  ListKeysResponse,
  RevokeKeyRequest,
  RevokeKeyResponse,
} from '@nearcast/proto';
import type { KeyRecord } from '@nearcast/proto/internal';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { grantOf } from '../access/api-keys';
import type { Caller, Grant } from '../access/caller';
import { KeysService } from './keys.service';

@Controller()
export class KeysController {
  constructor(@Inject(KeysService) private readonly keys: KeysService) {}

  @GrpcMethod('KeyService')
  async createKey(request: CreateKeyRequest, call: Call, caller: Caller): Promise<Key> {
    const [record, secret] = await this.keys.create(request, call, caller);
    return { ...toKey(record), secret };
  }

  @GrpcMethod('KeyService')
  async listKeys(_request: ListKeysRequest, call: Call, caller: Caller): Promise<ListKeysResponse> {
    return { keys: (await this.keys.list(call, caller)).map(toKey) };
  }

  @GrpcMethod('KeyService')
  async revokeKey(request: RevokeKeyRequest, call: Call, caller: Caller): Promise<RevokeKeyResponse> {
    await this.keys.revoke(request, call, caller);
    return {};
  }

  @GrpcMethod('KeyService')
  getCaller(_request: GetCallerRequest, _call: Call, caller: Caller): GetCallerResponse {
    return { name: caller.name, ...toTerms(caller) };
  }
}

function toKey(record: KeyRecord): Key {
  const { id, name, createdAtMs, createdBy } = record;
  return {
    id,
    name,
    ...toTerms(grantOf(record)),
    createTime: new Date(createdAtMs).toISOString(),
    createdBy,
  };
}

function toTerms({ role, collections, tenant, expiresAtMs }: Grant): Omit<GetCallerResponse, 'name'> {
  return {
    role: role === 'anyone' || role === 'monitor' ? undefined : role,
    collections: [...(collections ?? [])],
    tenant: tenant ?? '',
    expireTime: expiresAtMs === Infinity ? '' : new Date(expiresAtMs).toISOString(),
  };
}
