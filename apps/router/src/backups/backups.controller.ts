import type { Call } from '@nearcast/platform';
import type {
  Backup,
  CreateBackupRequest,
  DeleteBackupRequest,
  DeleteBackupResponse,
  GetBackupRequest,
  ListBackupsRequest,
  ListBackupsResponse,
  RestoreBackupRequest,
  RestoreBackupResponse,
  VerifyBackupRequest,
  VerifyBackupResponse,
} from '@nearcast/proto';
import type { BackupSummary, RestoreOutcome } from '@nearcast/proto/internal';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { BackupsService } from './backups.service';
import { parseCreation, parseDeletion, parseName, parseRestore } from './parse-backups';

@Controller()
export class BackupsController {
  constructor(@Inject(BackupsService) private readonly backups: BackupsService) {}

  @GrpcMethod('BackupService')
  async createBackup(request: CreateBackupRequest, call: Call): Promise<Backup> {
    return toBackup((await this.backups.order(parseCreation(request), call)).backup!);
  }

  @GrpcMethod('BackupService')
  async listBackups(_request: ListBackupsRequest, call: Call): Promise<ListBackupsResponse> {
    return { backups: (await this.backups.list(call)).map(toBackup) };
  }

  @GrpcMethod('BackupService')
  async getBackup(request: GetBackupRequest, call: Call): Promise<Backup> {
    return toBackup(await this.backups.get(parseName(request), call));
  }

  @GrpcMethod('BackupService')
  async verifyBackup(request: VerifyBackupRequest, call: Call): Promise<VerifyBackupResponse> {
    const problem = await this.backups.verify(parseName(request), call);
    return { intact: problem === '', problem };
  }

  @GrpcMethod('BackupService')
  async deleteBackup(request: DeleteBackupRequest, call: Call): Promise<DeleteBackupResponse> {
    await this.backups.order(parseDeletion(request), call);
    return {};
  }

  @GrpcMethod('BackupService')
  async restoreBackup(request: RestoreBackupRequest, call: Call): Promise<RestoreBackupResponse> {
    return toRestored(await this.backups.restore(parseRestore(request), call));
  }
}

function toBackup(summary: BackupSummary): Backup {
  const { name, state, error, scheduled, encrypted, bytes, pointCount, collectionCount, collections } =
    summary;
  return {
    name,
    state,
    error,
    time: state === 'complete' ? new Date(summary.cutTimeMs).toISOString() : '',
    cluster: summary.clusterId,
    scheduled,
    encrypted,
    bytes,
    pointCount,
    collectionCount,
    collections,
    writesHeldMs: Math.ceil(10 * summary.heldMs) / 10,
  };
}

function toRestored({ collections }: RestoreOutcome): RestoreBackupResponse {
  return {
    collections: collections.map(({ name }) => name),
    pointCount: collections.reduce((sum, { points }) => sum + points, 0),
  };
}
