import { Module } from '@nestjs/common';
import { Embedders } from './embedders';

@Module({ providers: [Embedders], exports: [Embedders] })
export class EmbeddingModule {}
