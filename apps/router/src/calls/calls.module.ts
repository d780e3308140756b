import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module';
import { Admission } from '../admission/admission';
import { CallGate } from './call-gate';
import { Entrance } from './entrance';
import { InProcessCalls } from './in-process-calls';

@Module({
  imports: [AccessModule],
  providers: [Admission, CallGate, Entrance, InProcessCalls],
  exports: [Admission, InProcessCalls],
})
export class CallsModule {}
