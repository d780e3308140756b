/** Who may call a router. The first three each turn authentication on. */
export interface AccessOptions {
  adminKey?: string | undefined;
  jwtSecret?: string | undefined;
  jwksUrl?: string | undefined;
  jwtIssuer?: string | undefined;
  jwtAudience?: string | undefined;
  /** Opens `/metrics` and nothing else. */
  metricsKey?: string | undefined;
  /** As browsers send them, or `*`. */
  corsOrigins?: readonly string[] | undefined;
  /** In lower case and without a port, or `*`. */
  allowedHosts?: readonly string[] | undefined;
}

export function authenticates({ adminKey, jwtSecret, jwksUrl }: AccessOptions): boolean {
  return (adminKey ?? jwtSecret ?? jwksUrl) !== undefined;
}
