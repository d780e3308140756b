import { type Runtime, toStatusError } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import type { Handler, ItemHandler } from '../calls/handlers';
import { RUNTIME } from '../tokens';
import { AuditLog } from './audit-log';
import { Authenticator } from './authenticator';
import { type Caller, denied, hasRole, isLimited, unlimitedCaller } from './caller';
import { type Rule, RULES } from './rules';

/** The caller of a method that is open to anyone. Its credential, if it has one, is not looked at. */
const ANYONE = unlimitedCaller('anonymous', 'anyone');

export function isPublic(method: string): boolean {
  return RULES.get(method)?.role === 'anyone';
}

/**
 * The one check of every transport. `identify` needs only the headers, so a call that could never be allowed is
 * refused before its body is read. A protected handler applies the whole rule, whether or not that came first.
 */
@Injectable()
export class Guard {
  private readonly audit: AuditLog;

  constructor(
    @Inject(Authenticator) private readonly authenticator: Authenticator,
    @Inject(RUNTIME) { logger }: Runtime,
  ) {
    this.audit = new AuditLog(logger);
  }

  /** Throws or rejects with a StatusError. A promise only for a credential that has not been seen lately. */
  identify(method: string, authorization: string | undefined, requestId?: string): Caller | Promise<Caller> {
    const rule = RULES.get(method);
    if (rule?.role === 'anyone') return ANYONE;
    const caller = this.authenticator.authenticate(authorization);
    if (caller instanceof Promise) return caller.then((found) => this.letIn(method, rule, found, requestId));
    return this.letIn(method, rule, caller, requestId);
  }

  protect(method: string, handler: Handler): Handler {
    const found = RULES.get(method);
    return (request, call, caller) => {
      const rule = this.authorize(method, found, caller, request, call.id);
      const response =
        rule.audit === undefined
          ? handler(request, call, caller)
          : this.audit.record(
              { action: method, caller, requestId: call.id },
              (answer) => rule.audit!(request, answer),
              () => handler(request, call, caller),
            );
      if (rule.openTo === 'unlimited' || rule.narrow === undefined || !isLimited(caller)) return response;
      return response.then((answer) => rule.narrow!(answer, caller));
    };
  }

  /** An item that is denied fails alone. */
  protectItems<Request, Result>(
    method: string,
    caller: Caller,
    handler: ItemHandler<Request, Result>,
  ): ItemHandler<Request, Result> {
    const rule = RULES.get(method);
    return {
      replyBytes: (request) => handler.replyBytes(request),
      accept: (items, stream) => {
        const refusal = caller.lapse() ?? refusalOf(method, rule, caller);
        if (refusal === undefined && !isLimited(caller)) {
          handler.accept(items, stream);
          return;
        }
        const allowed = items.filter((item) => {
          try {
            if (refusal !== undefined) throw refusal;
            checkLimits(rule!, caller, item.request);
            return true;
          } catch (error) {
            item.settle(toStatusError(error));
            return false;
          }
        });
        handler.accept(allowed, stream);
      },
    };
  }

  private letIn(method: string, rule: Rule | undefined, caller: Caller, requestId?: string): Caller {
    const refusal = refusalOf(method, rule, caller);
    if (refusal === undefined) return caller;
    if (rule?.audit !== undefined) this.audit.refused({ action: method, caller, requestId });
    throw refusal;
  }

  /** A body may arrive long after its headers, so the credential is looked at again. */
  private authorize(
    method: string,
    rule: Rule | undefined,
    caller: Caller,
    request: unknown,
    requestId?: string,
  ): Rule {
    const lapse = caller.lapse();
    if (lapse !== undefined) throw lapse;
    this.letIn(method, rule, caller, requestId);
    try {
      checkLimits(rule!, caller, request);
    } catch (error) {
      if (rule!.audit !== undefined)
        this.audit.refused({ action: method, caller, requestId }, rule!.audit(request, undefined));
      throw error;
    }
    return rule!;
  }
}

/** What can be said without the request. */
function refusalOf(method: string, rule: Rule | undefined, caller: Caller): Error | undefined {
  if (rule === undefined) return denied(`${method} has no access rule, so nobody may call it`);
  if (!hasRole(caller, rule.role))
    return denied(`${method} needs the role ${rule.role}, but this credential has ${caller.role}`);
  if (rule.openTo !== 'tenant' && caller.tenant !== undefined)
    return denied(`${method} is not open to a credential that is limited to a tenant`);
  if (rule.openTo === 'unlimited' && caller.collections !== undefined)
    return denied(`${method} is not open to a credential that is limited to collections`);
  return undefined;
}

function checkLimits(rule: Rule, caller: Caller, request: unknown): void {
  if (rule.openTo !== 'unlimited' && isLimited(caller)) rule.check(request, caller);
}
