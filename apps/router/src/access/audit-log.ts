import { type Logger, Status, toStatusError } from '@nearcast/platform';
import type { Caller } from './caller';

const LOGGED_CHARACTERS = 512;
const LOGGED_ENTRIES = 32;

interface Attempt {
  action: string;
  caller: Caller;
  requestId: string | undefined;
}

/** Says who did what. An action is logged before it runs too, since it may outlive its call or its router. */
export class AuditLog {
  constructor(private readonly logger: Logger) {}

  async record<T>(
    attempt: Attempt,
    factsOf: (response?: T) => Record<string, unknown>,
    work: () => Promise<T>,
  ): Promise<T> {
    this.write('an administrative action began', attempt, factsOf());
    try {
      const response = await work();
      this.write('an administrative action ended', attempt, factsOf(response), Status.OK);
      return response;
    } catch (error) {
      this.write('an administrative action ended', attempt, factsOf(), toStatusError(error).code);
      throw error;
    }
  }

  refused(attempt: Attempt, facts: Record<string, unknown> = {}): void {
    this.write('an administrative action was denied', attempt, facts, Status.PERMISSION_DENIED);
  }

  private write(message: string, { action, caller, requestId }: Attempt, facts: object, code?: Status): void {
    const subject = Object.fromEntries(Object.entries(facts).map(([name, value]) => [name, clipped(value)]));
    const outcome = code === undefined ? undefined : Status[code];
    this.logger.info({ requestId, audit: action, caller: caller.name, subject, code: outcome }, message);
  }
}

/** The request has not been validated yet. */
function clipped(value: unknown): unknown {
  if (typeof value === 'string') return value.slice(0, LOGGED_CHARACTERS);
  return Array.isArray(value) ? value.slice(0, LOGGED_ENTRIES).map(clipped) : value;
}
