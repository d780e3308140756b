import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { OperationsController } from './operations.controller';
import { Readiness } from './readiness';

@Module({ imports: [DirectoryModule], controllers: [OperationsController], providers: [Readiness] })
export class OperationsModule {}
