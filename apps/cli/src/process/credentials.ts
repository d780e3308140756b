/** Opens the certificates that the settings name. Each is kept up to date until the process stops. */
import { type ClusterCredential, LiveCertificate } from '@nearcast/platform';
import type { PartialValues, Values } from '../config/settings';
import type { Startup } from './lifecycle';

export async function openPublicTls(
  { tlsCert: cert, tlsKey: key }: PartialValues,
  { logger, keep }: Startup,
): Promise<LiveCertificate | undefined> {
  if (cert === undefined || key === undefined) return undefined;
  return keep(await LiveCertificate.open({ cert, key }, logger));
}

export async function openClusterCredential(
  settings: PartialValues & Pick<Values, 'peerCertName'>,
  { logger, keep }: Startup,
): Promise<ClusterCredential> {
  const { clusterToken: tokens, peerCert: cert, peerKey: key, peerCa: ca, peerCertName: name } = settings;
  if (cert === undefined || key === undefined || ca === undefined) return { tokens };
  const certificate = keep(await LiveCertificate.open({ cert, key, peers: { ca, name } }, logger));
  return { tokens, tls: { certificate, name } };
}
