import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { KeysController } from './keys.controller';
import { KeysService } from './keys.service';

@Module({ imports: [DirectoryModule], controllers: [KeysController], providers: [KeysService] })
export class KeysModule {}
