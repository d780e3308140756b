import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module';
import { Admission } from '../admission/admission';
import { CallGate } from './call-gate';
import { Entrance } from './entrance';

@Module({ imports: [AccessModule], providers: [Admission, CallGate, Entrance] })
export class CallsModule {}
