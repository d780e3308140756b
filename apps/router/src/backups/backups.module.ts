import { Module } from '@nestjs/common';
import { DirectoryModule } from '../directory/directory.module';
import { BackupsController } from './backups.controller';
import { BackupsService } from './backups.service';

@Module({
  imports: [DirectoryModule],
  controllers: [BackupsController],
  providers: [BackupsService],
})
export class BackupsModule {}
