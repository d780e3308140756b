import { Module } from '@nestjs/common';
import { ClusterModule } from '../cluster/cluster.module';
import { DirectoryModule } from '../directory/directory.module';
import { TenantsController } from './tenants.controller';
import { TenantsService } from './tenants.service';

@Module({
  imports: [ClusterModule, DirectoryModule],
  controllers: [TenantsController],
  providers: [TenantsService],
})
export class TenantsModule {}
