import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { TenantsController } from './tenants.controller';
import { TenantsService } from './tenants.service';

@Module({ imports: [DirectoryModule], controllers: [TenantsController], providers: [TenantsService] })
export class TenantsModule {}
