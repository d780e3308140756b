/** What makes a certificate fit for use. No message here quotes a file's content. */
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf } from '../status';

const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----/g;

/** The paths of PEM files. */
export interface CertificateFiles {
  /** The certificate, then any intermediates. */
  cert: string;
  key: string;
  /** For mutual TLS: the authorities that sign the cluster's certificates, and the name that each must bear. */
  peers?: { ca: string; name: string } | undefined;
}

export interface PemTexts {
  cert: string;
  key: string;
  ca: string | undefined;
}

export interface Certificate {
  options: SecureContextOptions;
  context: SecureContext;
  serialNumber: string;
  expiresAt: Date;
}

/** Throws unless the other end of a connection could accept it at `now`. */
export function parseCertificate(files: CertificateFiles, texts: PemTexts, now: number): Certificate {
  const chain = certificatesIn(files.cert, texts.cert);
  const leaf = chain[0]!;
  if (!leaf.checkPrivateKey(keyIn(files.key, texts.key)))
    throw new Error(`the key in ${files.key} does not belong to the first certificate in ${files.cert}`);
  const [validFrom, expiresAt] = [new Date(leaf.validFrom), new Date(leaf.validTo)];
  const subject = `the certificate in ${files.cert}`;
  if (now < validFrom.getTime()) throw new Error(`${subject} is not valid until ${validFrom.toISOString()}`);
  if (now > expiresAt.getTime()) throw new Error(`${subject} expired at ${expiresAt.toISOString()}`);

  if (files.peers !== undefined) {
    const { ca, name } = files.peers;
    if (!bearsName(leaf, name)) throw new Error(`${subject} ${lacksName(name)}`);
    // A certificate that lists no usages has them all.
    const usages = leaf.keyUsage as string[] | undefined;
    if (usages !== undefined && !(usages.includes(SERVER_AUTH) && usages.includes(CLIENT_AUTH)))
      throw new Error(`${subject} needs both of the extended key usages serverAuth and clientAuth`);
    if (!leadsToRoot(leaf, chain, certificatesIn(ca, texts.ca ?? '')))
      throw new Error(`${subject} does not lead to a root authority in ${ca}`);
  }

  const options: SecureContextOptions = { ...texts, minVersion: files.peers ? 'TLSv1.3' : 'TLSv1.2' };
  try {
    return { options, context: createSecureContext(options), serialNumber: leaf.serialNumber, expiresAt };
  } catch (cause) {
    throw new Error(`${subject} cannot be used: ${messageOf(cause)}`, { cause });
  }
}

/** Neither a wildcard nor the common name counts, since a certificate for something else may have either. */
export function bearsName(certificate: X509Certificate, name: string): boolean {
  return certificate.checkHost(name, { subject: 'never', wildcards: false }) !== undefined;
}

export function lacksName(name: string): string {
  return `lacks the DNS name ${name} in its subjectAltName (see --peer-cert-name)`;
}

/** A file that is cut short in its last certificate is refused, since it may still be being written. */
function certificatesIn(file: string, text: string): X509Certificate[] {
  const starts = [...text.matchAll(PEM_CERTIFICATE)].map(({ index }) => index);
  if (starts.length === 0) throw new Error(`${file} holds no certificate in PEM form`);
  return starts.map((start, index) => {
    try {
      return new X509Certificate(text.slice(start, starts[index + 1]));
    } catch {
      throw new Error(`certificate ${index + 1} in ${file} is damaged`);
    }
  });
}

function keyIn(file: string, text: string): KeyObject {
  if (/ENCRYPTED( PRIVATE KEY-----|$)/m.test(text))
    throw new Error(`the key in ${file} has a passphrase; store it without one`);
  try {
    return createPrivateKey(text);
  } catch {
    throw new Error(`${file} holds no private key in PEM form`);
  }
}

/** Catches the usual slips early. What is trusted is still decided by OpenSSL, in each handshake. */
function leadsToRoot(leaf: X509Certificate, chain: X509Certificate[], trusted: X509Certificate[]): boolean {
  const reached = new Set([leaf]);
  for (const certificate of reached) {
    for (const issuer of [...chain, ...trusted]) {
      if (certificate.issuer === issuer.subject && certificate.verify(issuer.publicKey)) reached.add(issuer);
    }
  }
  return trusted.some((root) => reached.has(root) && root.issuer === root.subject);
}
