import { Module } from '@nestjs/common';
import { CollectionsModule } from '../collections/collections.module';
import { DirectoryModule } from '../directory/directory.module';
import { PointsModule } from '../points/points.module';
import { SearchModule } from '../search/search.module';
import { DocumentFinder } from './document-finder';
import { DocumentWriter } from './document-writer';
import { MuopdbController } from './muopdb.controller';

@Module({
  imports: [CollectionsModule, DirectoryModule, PointsModule, SearchModule],
  controllers: [MuopdbController],
  providers: [DocumentFinder, DocumentWriter],
})
export class MuopdbModule {}
