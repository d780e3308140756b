import { type Logger, StatusError } from '@nearcast/platform';
import { errors, type JWTPayload, jwtVerify, type JWTVerifyGetKey, type JWTVerifyOptions } from 'jose';
import { type Caller, expiryOf, unauthenticated } from './caller';
import { readClaims } from './claims';
import type { AccessOptions } from './options';
import { type SigningKey, SigningKeys } from './signing-keys';

const SECRET_ALGORITHMS = ['HS256', 'HS384', 'HS512'];
const PUBLIC_KEY_ALGORITHMS = [
  ...['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  ...['ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519'],
];
/** For an issuer whose clock is ahead of ours. An expiry gets no such grace. */
const NOT_BEFORE_TOLERANCE_SECONDS = 30;

/** The algorithm decides between the secret and the published keys, so neither can be taken for the other. */
export class JwtVerifier {
  private readonly secret: Uint8Array | undefined;
  private readonly published: SigningKeys | undefined;
  private readonly demands: JWTVerifyOptions;

  constructor({ jwtSecret, jwksUrl, jwtIssuer, jwtAudience }: AccessOptions, logger: Logger) {
    this.secret = jwtSecret === undefined ? undefined : Uint8Array.from(Buffer.from(jwtSecret));
    this.published = jwksUrl === undefined ? undefined : new SigningKeys(jwksUrl, logger);
    this.demands = {
      algorithms: [
        ...(this.secret ? SECRET_ALGORITHMS : []),
        ...(this.published ? PUBLIC_KEY_ALGORITHMS : []),
      ],
      issuer: jwtIssuer,
      audience: jwtAudience,
      requiredClaims: ['exp', 'sub'],
      clockTolerance: NOT_BEFORE_TOLERANCE_SECONDS,
    };
  }

  close(): void {
    this.published?.close();
  }

  /** Rejects only with a StatusError. */
  async verify(token: string): Promise<Caller> {
    let signer: SigningKey | undefined;
    const keyOf: JWTVerifyGetKey = async (header, parts) => {
      if (SECRET_ALGORITHMS.includes(header.alg)) return this.secret!;
      signer = await this.published!.find(header.kid);
      return signer.resolve(header, parts);
    };
    let payload: JWTPayload;
    try {
      ({ payload } = await jwtVerify(token, keyOf, this.demands));
    } catch (error) {
      throw error instanceof StatusError ? error : unauthenticated(this.explain(error));
    }
    const { name, grant } = readClaims(payload);
    return { ...grant, name, lapse: () => expiryOf(grant) ?? signer?.lapse() };
  }

  /** In our own words: some of the library's messages quote the token. Claims are judged after the signature. */
  private explain(error: unknown): string {
    if (error instanceof errors.JWTExpired) return 'the credential has expired';
    if (error instanceof errors.JWTClaimValidationFailed) {
      if (error.reason === 'missing') return `the token needs the claim "${error.claim}"`;
      if (error.claim === 'nbf') return 'the token is not valid yet';
      return `the token's claim "${error.claim}" is not what this server expects`;
    }
    if (error instanceof errors.JOSEAlgNotAllowed)
      return `the token must be signed with one of ${this.demands.algorithms!.join(', ')}`;
    return 'the token is malformed, or its signature is wrong';
  }
}
