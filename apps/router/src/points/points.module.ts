import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { PointReader } from './point-reader';
import { PointWriter } from './point-writer';
import { PointsController } from './points.controller';

@Module({
  imports: [DirectoryModule],
  controllers: [PointsController],
  providers: [PointReader, PointWriter],
})
export class PointsModule {}
