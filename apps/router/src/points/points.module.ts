import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { EmbeddingModule } from '../embedding/embedding.module';
import { SearchModule } from '../search/search.module';
import { PointReader } from './point-reader';
import { PointSampler } from './point-sampler';
import { PointWriter } from './point-writer';
import { PointsController } from './points.controller';

@Module({
  imports: [DirectoryModule, EmbeddingModule, SearchModule],
  controllers: [PointsController],
  providers: [PointReader, PointSampler, PointWriter],
  exports: [PointReader, PointWriter],
})
export class PointsModule {}
