export interface RouterOptions {
  host: string;
  /** 0 picks a free port. */
  grpcPort: number;
  /** 0 picks a free port. */
  httpPort: number;
  /** The coordinators' addresses. */
  join: string[];
  /** Whether the other services of this process are ready, for `/readyz` and the health service. */
  alsoReady?: (() => boolean) | undefined;
}
