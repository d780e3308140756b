/**
 * A real S3 server on loopback: moto, which the first use installs into a Python environment in the user's cache.
 *
 *     beforeAll(async () => (s3 = await startS3()), S3_START_TIMEOUT_MS);
 *     await startServe({ backups: await s3.newLocation(), s3Endpoint: s3.endpoint }, s3.env);
 */
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { devNull, homedir } from 'node:os';
import { dirname, join } from 'node:path';
import {
  CreateBucketCommand,
  ListMultipartUploadsCommand,
  paginateListObjectsV2,
  S3Client,
} from '@aws-sdk/client-s3';
import { finished, releaseLater, TestProcess } from '../testing';

/** Long enough for the install. */
export const S3_START_TIMEOUT_MS = 600_000;

const MOTO_VERSION = '5.2.5';
const CREDENTIALS = { accessKeyId: 'testing', secretAccessKey: 'testing' };
const REGION = 'us-east-1';
const SERVE = `
import threading
from moto.server import ThreadedMotoServer
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print("port", server.get_host_and_port()[1], "open", flush=True)
threading.Event().wait()
`;

/** With these, an AWS SDK looks nowhere else for credentials or settings. */
const ENVIRONMENT = {
  AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
  AWS_SESSION_TOKEN: undefined,
  AWS_PROFILE: undefined,
  AWS_REGION: REGION,
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  AWS_EC2_METADATA_DISABLED: 'true',
};

export class S3Server {
  /** For a process that is to use this server. */
  readonly env: NodeJS.ProcessEnv = ENVIRONMENT;
  /** For an Archive in this process. */
  readonly options: { s3Endpoint: string; s3Credentials: typeof CREDENTIALS };
  readonly client: S3Client;
  private buckets = 0;

  constructor(readonly endpoint: string) {
    this.options = { s3Endpoint: endpoint, s3Credentials: CREDENTIALS };
    const credentials = { ...CREDENTIALS };
    this.client = new S3Client({ endpoint, credentials, region: REGION, forcePathStyle: true });
    releaseLater({ release: () => this.client.destroy() });
  }

  /** An `s3://` URL in a new, empty bucket. */
  async newLocation(prefix = 'nearcast/backups'): Promise<string> {
    const Bucket = `bucket-${++this.buckets}`;
    await this.client.send(new CreateBucketCommand({ Bucket }));
    return `s3://${Bucket}/${prefix}`;
  }

  /** The keys of all objects and unfinished uploads in the location's bucket, less its prefix. */
  async keys(location: string): Promise<string[]> {
    const [, Bucket, prefix] = /^s3:\/\/([^/]+)\/(.*)$/.exec(location)!;
    const { Uploads = [] } = await this.client.send(new ListMultipartUploadsCommand({ Bucket }));
    const found: { Key?: string }[] = [...Uploads];
    for await (const page of paginateListObjectsV2({ client: this.client }, { Bucket })) {
      found.push(...(page.Contents ?? []));
    }
    return found.map(({ Key }) => (prefix ? Key!.replace(`${prefix}/`, '') : Key!)).sort();
  }
}

export async function startS3(): Promise<S3Server> {
  Object.assign(process.env, ENVIRONMENT);
  delete process.env.AWS_SESSION_TOKEN;
  delete process.env.AWS_PROFILE;
  const server = new TestProcess(await installedPython(), ['-c', SERVE]);
  const [, port] = await server.printed(/port (\d+) open/);
  return new S3Server(`http://127.0.0.1:${port}`);
}

/** The environment is renamed into place, so that neither a failed install nor a parallel one is ever used. */
async function installedPython(): Promise<string> {
  const cache = process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache');
  const folder = join(cache, 'nearcast', `moto-${MOTO_VERSION}`);
  const python = join(folder, 'bin', 'python');
  if (existsSync(python)) return python;

  mkdirSync(dirname(folder), { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  try {
    await install('python3', ['-m', 'venv', draft]);
    // moto's own "server" extra would bring the dependencies of every other AWS service.
    const packages = [`moto[s3]==${MOTO_VERSION}`, 'flask', 'flask-cors'];
    await install(join(draft, 'bin', 'python'), [
      '-m',
      'pip',
      'install',
      '--quiet',
      '--no-compile',
      ...packages,
    ]);
    if (existsSync(python)) return python;
    rmSync(folder, { recursive: true, force: true });
    renameSync(draft, folder);
    return python;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

async function install(command: string, args: string[]): Promise<void> {
  const { code, stdout, stderr } = await finished(new TestProcess(command, args));
  if (code === 0) return;
  throw new Error(
    `the S3 tests need Python 3 with venv, and PyPI once; "${command} ${args.join(' ')}" failed:\n${stdout}${stderr}`,
  );
}
