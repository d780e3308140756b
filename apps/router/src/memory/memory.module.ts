import { Module } from '@nestjs/common';
import { CollectionsModule } from '../collections/collections.module';
import { DirectoryModule } from '../directory/directory.module';
import { EmbeddingModule } from '../embedding/embedding.module';
import { PointsModule } from '../points/points.module';
import { SearchModule } from '../search/search.module';
import { AuditTrail } from './audit-trail';
import { MemoryCollections } from './memory-collections';
import { MemoryReader } from './memory-reader';
import { MemoryWriter } from './memory-writer';
import { MemoryController } from './memory.controller';
import { Recaller } from './recaller';

@Module({
  imports: [CollectionsModule, DirectoryModule, EmbeddingModule, PointsModule, SearchModule],
  controllers: [MemoryController],
  providers: [AuditTrail, MemoryCollections, MemoryReader, MemoryWriter, Recaller],
})
export class MemoryModule {}
