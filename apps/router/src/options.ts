import type { EmbeddingOptions } from '@nearcast/embedding';
import type { LiveCertificate } from '@nearcast/platform';
import type { AccessOptions } from './access/options';
import type { AdmissionOptions } from './admission/options';

export interface RouterOptions extends AccessOptions, AdmissionOptions, EmbeddingOptions {
  host: string;
  /** 0 picks a free port. */
  grpcPort: number;
  /** 0 picks a free port. */
  httpPort: number;
  /** False opens neither port, which leaves the callers in this process. */
  listens?: boolean | undefined;
  /** With it, both ports speak only TLS. */
  tls?: LiveCertificate | undefined;
  slowQueryMs?: number | undefined;
  /** The coordinators' addresses. */
  join: string[];
  /** Where to get the catalogue if the router starts while no coordinator answers. */
  shardNodes?: string[] | undefined;
  /** Whether the other services of this process are ready, for `/readyz` and the health service. */
  alsoReady?: (() => boolean) | undefined;
}
