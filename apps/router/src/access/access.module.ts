import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { ApiKeys } from './api-keys';
import { Authenticator } from './authenticator';
import { Guard } from './guard';

@Module({ imports: [DirectoryModule], providers: [ApiKeys, Authenticator, Guard], exports: [Guard] })
export class AccessModule {}
