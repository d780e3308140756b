import type { Call } from '@nearcast/platform';
import type * as api from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import type { Caller } from '../access/caller';
import { AuditTrail } from './audit-trail';
import { MemoryReader } from './memory-reader';
import { MemoryWriter } from './memory-writer';
import { Recaller } from './recaller';

@Controller()
export class MemoryController {
  constructor(
    @Inject(MemoryReader) private readonly reader: MemoryReader,
    @Inject(MemoryWriter) private readonly writer: MemoryWriter,
    @Inject(Recaller) private readonly recaller: Recaller,
    @Inject(AuditTrail) private readonly trail: AuditTrail,
  ) {}

  @GrpcMethod('MemoryService')
  remember(request: api.RememberRequest, call: Call, caller: Caller): Promise<api.RememberResponse> {
    return this.writer.remember(request, call, caller);
  }

  @GrpcMethod('MemoryService')
  recall(request: api.RecallRequest, call: Call): Promise<api.RecallResponse> {
    return this.recaller.recall(request, call);
  }

  @GrpcMethod('MemoryService')
  getMemories(request: api.GetMemoriesRequest, call: Call): Promise<api.GetMemoriesResponse> {
    return this.reader.get(request, call);
  }

  @GrpcMethod('MemoryService')
  listMemories(request: api.ListMemoriesRequest, call: Call): Promise<api.ListMemoriesResponse> {
    return this.reader.list(request, call);
  }

  @GrpcMethod('MemoryService')
  reinforce(request: api.ReinforceRequest, call: Call, caller: Caller): Promise<api.ReinforceResponse> {
    return this.writer.reinforce(request, call, caller);
  }

  @GrpcMethod('MemoryService')
  readNote(request: api.ReadNoteRequest, call: Call): Promise<api.ReadNoteResponse> {
    return this.reader.readNote(request, call);
  }

  @GrpcMethod('MemoryService')
  writeNote(request: api.WriteNoteRequest, call: Call, caller: Caller): Promise<api.WriteNoteResponse> {
    return this.writer.writeNote(request, call, caller);
  }

  @GrpcMethod('MemoryService')
  forget(request: api.ForgetRequest, call: Call, caller: Caller): Promise<api.ForgetResponse> {
    return this.writer.forget(request, call, caller);
  }

  @GrpcMethod('MemoryService')
  listAudit(request: api.ListAuditRequest, call: Call): Promise<api.ListAuditResponse> {
    return this.trail.list(request, call);
  }
}
