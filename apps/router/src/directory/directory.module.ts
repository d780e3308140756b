import { CoordinatorLink, type Runtime, ShardLinks } from '@nearcast/platform';
import { Module } from '@nestjs/common';
import type { RouterOptions } from '../options';
import { OPTIONS, RUNTIME } from '../tokens';
import { Directory } from './directory';
import { Homes } from './homes';
import { LearningLinks } from './learning-links';
import { ShardCatalogs } from './shard-catalogs';

@Module({
  providers: [
    Directory,
    Homes,
    ShardCatalogs,
    {
      provide: CoordinatorLink,
      inject: [RUNTIME, OPTIONS],
      useFactory: ({ network }: Runtime, { join }: RouterOptions) => new CoordinatorLink(network, join),
    },
    {
      provide: ShardLinks,
      inject: [RUNTIME, Directory],
      useFactory: ({ network }: Runtime, directory: Directory) => new LearningLinks(network, directory),
    },
  ],
  exports: [CoordinatorLink, Directory, Homes, ShardLinks],
})
export class DirectoryModule {}
