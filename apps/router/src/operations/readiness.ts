import { Inject, Injectable } from '@nestjs/common';
import { Directory } from '../directory/directory';
import type { RouterOptions } from '../options';
import { OPTIONS } from '../tokens';

/** Whether this process should be sent calls. */
@Injectable()
export class Readiness {
  private isClosing = false;

  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(OPTIONS) private readonly options: RouterOptions,
  ) {}

  get closing(): boolean {
    return this.isClosing;
  }

  beginClosing(): void {
    this.isClosing = true;
  }

  /** Why it should not; undefined when it is ready. */
  obstacle(): string | undefined {
    if (this.isClosing) return 'the server is shutting down';
    if (!this.directory.ready) return 'no coordinator has reported any shards yet';
    if (this.options.alsoReady?.() === false) return 'the shards or the coordinator are not ready yet';
    return undefined;
  }
}
