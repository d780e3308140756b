import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GenericContainer, type StartedTestContainer, Wait } from 'testcontainers';
import { eventually, GrpcClient, temporaryFolder } from '../testing';
import { containerOf, invocationOf, type Secrets } from '../testing/manifests';
import { httpGet } from './http-get';
import { engine } from './image';

const REPORTED_LINES = 40;

export interface Surroundings {
  image: string;
  objects: any[];
  secrets: Secrets;
  /** Starts the name of each volume. */
  prefix: string;
  network: string;
}

/** testcontainers has no methods for a read-only root, named volumes or a container on only one network. */
class PodContainer extends GenericContainer {
  with(options: PodContainer['createOpts'], host: PodContainer['hostConfig']): this {
    Object.assign(this.createOpts, options);
    Object.assign(this.hostConfig, host);
    return this;
  }
}

function bytesOf(quantity: string): number {
  return parseInt(quantity) * 2 ** { Mi: 20, Gi: 30 }[quantity.slice(-2) as 'Mi' | 'Gi'];
}

/** Does for one pod of a workload what a kubelet would. Each start is a new container on the same volumes. */
export class Pod {
  /** Of a router. */
  readonly client = new GrpcClient(() => this.published('grpc'));
  /** Of the present container, or the last. */
  log = '';
  private container: StartedTestContainer | undefined;
  private details: any;

  constructor(
    readonly name: string,
    private readonly workload: any,
    private readonly around: Surroundings,
  ) {}

  get address(): string {
    return this.details.NetworkSettings.Networks[this.around.network].IPAddress;
  }

  /** Those of its claims, which outlive a container. */
  get volumes(): { Type: 'volume'; Source: string; Target: string }[] {
    return (this.workload.spec.volumeClaimTemplates ?? []).map(({ metadata: { name } }: any) => ({
      Type: 'volume',
      Source: `${this.around.prefix}-${name}-${this.name}`,
      Target: this.mountPathOf(name),
    }));
  }

  /** Resolves once its startup probe passes, which is before it is ready. */
  async start(): Promise<void> {
    const { image, objects, secrets, network } = this.around;
    const { securityContext: limits, resources, startupProbe } = this.spec;
    const { runAsUser, runAsGroup } = this.workload.spec.template.spec.securityContext;
    const { args, env } = invocationOf(objects, this.workload, this.name, secrets);
    const { path, port, scheme } = startupProbe.httpGet;
    const isAlive = Wait.forHttp(path, this.portOf(port), { abortOnContainerExit: true }).withReadTimeout(
      200,
    );
    this.log = '';
    this.container = await new PodContainer(image)
      .withCommand(args)
      .withEnvironment({ ...env, NODE_DEBUG: 'nearcast' })
      .withHostname(this.name)
      .withUser(`${runAsUser}:${runAsGroup}`)
      .withDroppedCapabilities(...limits.capabilities.drop)
      .withNetworkMode(network)
      .withExposedPorts(...this.spec.ports.map((port: any) => port.containerPort))
      .with(
        { NetworkingConfig: { EndpointsConfig: { [network]: { Aliases: this.aliases } } } },
        {
          ReadonlyRootfs: limits.readOnlyRootFilesystem,
          SecurityOpt: limits.allowPrivilegeEscalation ? [] : ['no-new-privileges'],
          Memory: bytesOf(resources.limits.memory),
          Mounts: this.volumes,
        },
      )
      .withLogConsumer((lines) => lines.on('data', (text: string) => (this.log += text)))
      .withWaitStrategy(scheme === 'HTTPS' ? isAlive.usingTls().allowInsecure() : isAlive)
      .withBindMounts(this.mountSecrets())
      .withStartupTimeout(120_000)
      .start();
    await this.inspect();
  }

  async ready(): Promise<void> {
    const { path, port, scheme = 'HTTP' } = this.spec.readinessProbe.httpGet;
    // A kubelet checks no certificate.
    const probe = () => httpGet(`${scheme}://${this.published(port)}${path}`, { rejectUnauthorized: false });
    await eventually(async () => (await probe()).status === 200, { intervalMs: 100 });
  }

  /** The hook, SIGTERM, and SIGKILL after the grace period. Resolves with the exit code. */
  async terminate(): Promise<number> {
    const hook = this.spec.lifecycle?.preStop.exec.command;
    if (hook) expect(await this.exec(hook)).toMatchObject({ exitCode: 0 });
    const running = (await engine()).getContainer(this.container!.getId());
    await running.stop({ t: this.workload.spec.template.spec.terminationGracePeriodSeconds });
    const { State } = await running.inspect();
    await this.kill();
    return State.ExitCode;
  }

  async kill(): Promise<void> {
    const id = this.container?.getId();
    this.container = undefined;
    if (id) await (await engine()).getContainer(id).remove({ force: true });
  }

  /** It runs on, and its peers hear nothing more, not even that their connections are closed. */
  async disconnect(): Promise<void> {
    await (await engine()).getNetwork(this.around.network).disconnect({ Container: this.container!.getId() });
  }

  async reconnect(): Promise<void> {
    const options = { Container: this.container!.getId(), EndpointConfig: { Aliases: this.aliases } };
    await (await engine()).getNetwork(this.around.network).connect(options);
    await this.inspect();
  }

  exec(command: string[]) {
    return this.container!.exec(command);
  }

  /** Where the test reaches the port of that name. */
  published(name: string): string {
    const [{ HostPort }] = this.details.NetworkSettings.Ports[`${this.portOf(name)}/tcp`];
    return `${this.container!.getHost().replace('localhost', '127.0.0.1')}:${HostPort}`;
  }

  report(): string {
    return [`--- ${this.name}`, ...this.log.trimEnd().split('\n').slice(-REPORTED_LINES)].join('\n');
  }

  private get spec(): any {
    return containerOf(this.workload);
  }

  /** The name that a headless Service gives a StatefulSet's pod. */
  private get aliases(): string[] {
    const { serviceName } = this.workload.spec;
    return serviceName ? [`${this.name}.${serviceName}`] : [];
  }

  private mountSecrets() {
    return (this.workload.spec.template.spec.volumes ?? []).map(({ name, secret }: any) => {
      const source = temporaryFolder();
      chmodSync(source, 0o755);
      for (const [key, value] of Object.entries(this.around.secrets[secret.secretName]!))
        writeFileSync(join(source, key), value);
      return { source, target: this.mountPathOf(name), mode: 'ro' };
    });
  }

  private mountPathOf(volume: string): string {
    return this.spec.volumeMounts.find(({ name }: any) => name === volume).mountPath;
  }

  private portOf(name: string): number {
    return this.spec.ports.find((port: any) => port.name === name).containerPort;
  }

  private async inspect(): Promise<void> {
    this.details = await (await engine()).getContainer(this.container!.getId()).inspect();
  }
}
