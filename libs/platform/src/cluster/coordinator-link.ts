import type { ServiceDefinition } from '@nearcast/proto';
import { CoordinatorService } from '@nearcast/proto/internal';
import type { Call } from '../call';
import type { Api, Network } from '../network/network';
import { DEFAULT_PATIENCE_MS, isUnavailable, retryUnavailable } from './retry';

/** Reaches whichever coordinator leads, by asking each address in turn. */
export class CoordinatorLink {
  private current = 0;

  constructor(
    private readonly network: Network,
    private readonly addresses: readonly string[],
  ) {}

  /** `action` may run more than once, so it must be safe to repeat. */
  call<T>(
    call: Call,
    action: (coordinator: Api<typeof CoordinatorService>) => Promise<T>,
    patienceMs?: number,
  ): Promise<T> {
    return this.ask(CoordinatorService, call, action, patienceMs);
  }

  /** As `call`, for any service of the coordinators. */
  async ask<S extends ServiceDefinition, T>(
    service: S,
    call: Call,
    action: (api: Api<S>) => Promise<T>,
    patienceMs = DEFAULT_PATIENCE_MS,
  ): Promise<T> {
    const attempt = async (): Promise<T> => {
      for (let left = this.addresses.length; ; left--) {
        const asked = this.current;
        try {
          return await action(this.network.connect(service, this.addresses[asked]!, 'control'));
        } catch (error) {
          if (!isUnavailable(error)) throw error;
          if (this.current === asked) this.current = (asked + 1) % this.addresses.length;
          if (left <= 1) throw error;
        }
      }
    };
    try {
      return await attempt();
    } catch (error) {
      if (!isUnavailable(error)) throw error;
      return retryUnavailable('the coordinator', error, attempt, call, patienceMs);
    }
  }
}
