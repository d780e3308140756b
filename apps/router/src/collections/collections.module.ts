import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { EmbeddingModule } from '../embedding/embedding.module';
import { SearchModule } from '../search/search.module';
import { CollectionsController } from './collections.controller';
import { CollectionsService } from './collections.service';

@Module({
  imports: [DirectoryModule, EmbeddingModule, SearchModule],
  controllers: [CollectionsController],
  providers: [CollectionsService],
  exports: [CollectionsService],
})
export class CollectionsModule {}
