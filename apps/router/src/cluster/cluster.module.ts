import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { ClusterController } from './cluster.controller';

@Module({ imports: [DirectoryModule], controllers: [ClusterController] })
export class ClusterModule {}
