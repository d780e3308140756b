import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { ClusterController } from './cluster.controller';
import { Purger } from './purger';

@Module({
  imports: [DirectoryModule],
  controllers: [ClusterController],
  providers: [Purger],
  exports: [Purger],
})
export class ClusterModule {}
