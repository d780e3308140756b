import { Module } from '@nestjs/common';
import { CallGate } from './call-gate';

@Module({ providers: [CallGate] })
export class CallsModule {}
