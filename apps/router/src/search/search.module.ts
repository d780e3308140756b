import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { EmbeddingModule } from '../embedding/embedding.module';
import { CellMaps } from './cell-maps';
import { PresetRecalls } from './preset-recalls';
import { SearchController } from './search.controller';
import { SearchMeter } from './search-meter';
import { Searcher } from './searcher';
import { ShardSearch } from './shard-search';
import { TurnSearches } from './turn-searches';

@Module({
  imports: [DirectoryModule, EmbeddingModule],
  controllers: [SearchController],
  providers: [CellMaps, PresetRecalls, Searcher, SearchMeter, ShardSearch, TurnSearches],
  exports: [CellMaps, PresetRecalls, Searcher],
})
export class SearchModule {}
