import { Module } from '@nestjs/common';
import { CallsModule } from '../calls/calls.module';
import { DirectoryModule } from '../directory/directory.module';
import { PointsModule } from '../points/points.module';
import { SearchModule } from '../search/search.module';
import { QueryController } from './query.controller';
import { QueryService } from './query.service';

@Module({
  imports: [CallsModule, DirectoryModule, PointsModule, SearchModule],
  controllers: [QueryController],
  providers: [QueryService],
})
export class QueryModule {}
