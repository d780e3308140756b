import { Module } from '@nestjs/common';
import { CallsModule } from '../calls/calls.module';
import { DirectoryModule } from '../directory/directory.module';
import { SearchModule } from '../search/search.module';
import { EdgeReader } from './edge-reader';
import { EdgeWriter } from './edge-writer';
import { GraphController } from './graph.controller';
import { Traverser } from './traverser';

@Module({
  imports: [CallsModule, DirectoryModule, SearchModule],
  controllers: [GraphController],
  providers: [EdgeReader, EdgeWriter, Traverser],
})
export class GraphModule {}
