import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { ClusterController } from './cluster.controller';
import { Purger } from './purger';
import { RebalancingController } from './rebalancing.controller';

@Module({
  imports: [DirectoryModule],
  controllers: [ClusterController, RebalancingController],
  providers: [Purger],
  exports: [Purger],
})
export class ClusterModule {}
