import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module';
import { CallGate } from './call-gate';
import { Entrance } from './entrance';

@Module({ imports: [AccessModule], providers: [CallGate, Entrance] })
export class CallsModule {}
