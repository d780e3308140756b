import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { quote } from '../validation/refusal';
import { denied } from './caller';
import { type AccessOptions, authenticates } from './options';

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:]*))(?::\d*)?$/;
const PREFLIGHT_SECONDS = 600;

/**
 * What web pages may do. A browser adds no credential by itself, so a server with authentication has nothing to fear
 * from them. One without it must tell a foreign page's request from its user's own.
 */
export class BrowserPolicy {
  private readonly isOpen: boolean;
  private readonly origins: ReadonlySet<string>;
  /** Undefined if any will do. */
  private readonly hosts: ReadonlySet<string> | undefined;

  constructor(options: AccessOptions & { host: string }) {
    const { corsOrigins, allowedHosts, host } = options;
    this.isOpen = !authenticates(options);
    this.origins = new Set(corsOrigins);
    const checksHosts = allowedHosts === undefined ? this.isOpen : !allowedHosts.includes('*');
    this.hosts = checksHosts
      ? new Set(['localhost', host.toLowerCase(), ...(allowedHosts ?? [])])
      : undefined;
  }

  /** For every answer, errors included. Undefined unless origins are configured. */
  corsHeaders({ origin }: IncomingHttpHeaders): Record<string, string> | undefined {
    if (this.origins.size === 0) return undefined;
    if (origin === undefined || !this.allows(origin)) return { vary: 'origin' };
    return {
      vary: 'origin',
      'access-control-allow-origin': origin,
      'access-control-expose-headers': 'retry-after, x-request-id',
    };
  }

  /** The answer to a browser's question before a call, which carries no credential. */
  preflightHeaders(headers: IncomingHttpHeaders): Record<string, string> {
    if (!this.allows(headers.origin)) throw foreignOrigin(headers.origin);
    return {
      'access-control-allow-methods': 'GET, POST, PATCH, DELETE',
      'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
      'access-control-max-age': String(PREFLIGHT_SECONDS),
    };
  }

  /** Throws PERMISSION_DENIED. */
  check(headers: IncomingHttpHeaders): void {
    const { host, origin } = headers;
    if (this.hosts !== undefined && host !== undefined) checkHost(host, this.hosts);
    if (!this.isOpen || this.allows(origin)) return;
    // A browser names no origin when it fetches an image or follows a link.
    const isForeign =
      origin === undefined
        ? headers['sec-fetch-site'] === 'cross-site' || headers['sec-fetch-site'] === 'same-site'
        : URL.parse(origin)?.host !== (host?.toLowerCase() ?? '-');
    if (isForeign) throw foreignOrigin(origin);
  }

  private allows(origin: string | undefined): boolean {
    return origin !== undefined && (this.origins.has(origin) || this.origins.has('*'));
  }
}

/** A page whose own name has been pointed at this machine is of our origin. That cannot be done with an address. */
function checkHost(header: string, hosts: ReadonlySet<string>): void {
  const [, ipv6, plain] = HOST_AND_PORT.exec(header) ?? [];
  const name = ipv6 ?? plain ?? header;
  if (isIP(name) !== 0 || hosts.has(name.toLowerCase().replace(/\.$/, ''))) return;
  throw denied(`this server does not answer to the name ${quote(name)}; add it to --allowed-hosts`);
}

function foreignOrigin(origin: string | undefined): Error {
  const page = origin === undefined ? 'another site' : quote(origin);
  return denied(`a page of ${page} may not call this server, unless --cors-origins lists its origin`);
}
