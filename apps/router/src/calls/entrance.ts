import type { StatusError } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import type { Caller } from '../access/caller';
import { Guard } from '../access/guard';
import { CallGate } from './call-gate';

/** The first step of every call on every transport. It takes only the headers, so no body has been read yet. */
@Injectable()
export class Entrance {
  constructor(
    @Inject(Guard) private readonly guard: Guard,
    @Inject(CallGate) private readonly gate: CallGate,
  ) {}

  /** Calls `proceed` or `refuse`, at once if the credential has been seen lately. */
  enter(
    method: string,
    authorization: string | undefined,
    requestId: string,
    proceed: (caller: Caller) => void,
    refuse: (error: StatusError) => void,
  ): void {
    let caller: Caller | Promise<Caller>;
    try {
      caller = this.guard.identify(method, authorization, requestId);
    } catch (error) {
      refuse(this.gate.refused(method, error, requestId));
      return;
    }
    if (!(caller instanceof Promise)) {
      proceed(caller);
      return;
    }
    caller.then(proceed, (error: unknown) => refuse(this.gate.refused(method, error, requestId)));
  }
}
