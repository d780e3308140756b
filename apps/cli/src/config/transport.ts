/** The settings that protect connections: TLS for clients, and the credential between a cluster's processes. */
import * as z from 'zod';
import { isLoopback } from './access';
import { HOST_NAME, listOf, path, type Setting } from './kinds';
import { holdsPem } from './secrets';
import type { PartialValues, SettingName } from './settings';
import { UsageError } from './usage-error';

export const PEM_FILE = {
  schema: path.refine((text) => !holdsPem(text)),
  expected: 'the path of a PEM file',
  placeholder: 'file',
};

export const TRANSPORT_SETTINGS = {
  tlsCert: {
    ...PEM_FILE,
    description: 'The certificate of the gRPC and HTTP ports, then any intermediates; it turns TLS on',
  },
  tlsKey: { ...PEM_FILE, description: 'The private key of --tls-cert' },
  clusterToken: {
    schema: listOf(z.string().regex(/^[!-+\--~]{16,1024}$/)).refine((tokens) => tokens.length <= 2),
    expected: '16 to 1024 ASCII characters without spaces or commas, or two such with a comma between',
    placeholder: 'secret',
    description: "What a cluster's processes must prove to each other; cluster makes one up by default",
    secret: true,
  },
  peerCert: {
    ...PEM_FILE,
    description:
      "This process's certificate, then any intermediates; it turns mutual TLS between processes on",
  },
  peerKey: { ...PEM_FILE, description: 'The private key of --peer-cert' },
  peerCa: { ...PEM_FILE, description: "The authorities that sign the cluster's certificates" },
  peerCertName: {
    schema: z.string().max(253).regex(HOST_NAME),
    expected: 'a DNS name',
    placeholder: 'name',
    description: "The name that every peer's certificate must bear, whatever its address",
  },
} satisfies Record<string, Setting>;

/** For the commands that run a router. */
export const PUBLIC_TLS_DEFAULTS = { tlsCert: undefined, tlsKey: undefined };

/** For the commands that run one process of a cluster. */
export const CREDENTIAL_DEFAULTS = {
  clusterToken: undefined,
  peerCert: undefined,
  peerKey: undefined,
  peerCa: undefined,
  peerCertName: 'nearcast-peer',
};

const TOGETHER = [
  { names: ['tlsCert', 'tlsKey'], flags: '--tls-cert and --tls-key' },
  { names: ['peerCert', 'peerKey', 'peerCa'], flags: '--peer-cert, --peer-key and --peer-ca' },
] as const;

export function checkTransport(settings: PartialValues, source: (name: SettingName) => string): void {
  for (const { names, flags } of TOGETHER) {
    const given = names.filter((name) => settings[name] !== undefined);
    if (given.length > 0 && given.length < names.length)
      throw new UsageError(`${source(given[0]!)} is set, but TLS needs each of ${flags}`);
  }
  const { host = '', peerPort, clusterToken, peerCert, insecure = false } = settings;
  if (peerPort !== undefined && !isLoopback(host) && (clusterToken ?? peerCert) === undefined && !insecure) {
    throw new UsageError(
      `${source('host')} is ${host}, and without a cluster credential anyone who reaches the peer port could ` +
        'read and change all data. Set NEARCAST_CLUSTER_TOKEN or --peer-cert, or pass --insecure',
    );
  }
}
