import { randomBytes } from 'node:crypto';
import { Network, type StartedNetwork } from 'testcontainers';
import { eventually, GrpcClient, releaseLater } from '../testing';
import type { CallOptions } from '../testing/grpc-client';
import { objectOf, render, type Secrets } from '../testing/manifests';
import { engine } from './image';
import { Pod, type Surroundings } from './pod';

const randomText = () => randomBytes(24).toString('hex');

/** What the routers' Service does: each call goes to the next router that is listed. It repeats none. */
class ServiceClient extends GrpcClient {
  readonly endpoints = new Set<Pod>();
  private turn = 0;

  constructor(private readonly key: string) {
    super('');
  }

  override call(name: string, request?: object, options?: CallOptions): Promise<any> {
    const router = [...this.endpoints][this.turn++ % this.endpoints.size]!;
    return router.client.call(name, request, {
      ...options,
      metadata: { authorization: `Bearer ${this.key}` },
    });
  }
}

/** The pods of an overlay, as containers on one network. */
export class ContainerCluster {
  readonly adminKey = randomText();
  readonly client = new ServiceClient(this.adminKey);
  readonly coordinators: Pod[];
  readonly nodes: Pod[];
  readonly routers: Pod[];
  private readonly networks: StartedNetwork[] = [];
  readonly around: Surroundings;

  constructor(image: string, overlay: string, moreSecrets: Secrets = {}) {
    const objects = render(overlay);
    const credentials = {
      'admin-key': this.adminKey,
      'metrics-key': randomText(),
      'cluster-token': randomText(),
    };
    const prefix = `nearcast-test-${randomText().slice(0, 8)}`;
    const secrets = { 'nearcast-credentials': credentials, ...moreSecrets };
    this.around = { image, objects, secrets, prefix, network: '' };
    const podsOf = (kind: string, name: string, length = objectOf(objects, kind, name).spec.replicas) =>
      Array.from(
        { length },
        (_, nth) => new Pod(`${name}-${nth}`, objectOf(objects, kind, name), this.around),
      );
    const autoscaler = objectOf(objects, 'HorizontalPodAutoscaler', 'nearcast-router');
    this.coordinators = podsOf('StatefulSet', 'nearcast-coordinator');
    this.nodes = podsOf('StatefulSet', 'nearcast-shard');
    this.routers = podsOf('Deployment', 'nearcast-router', autoscaler.spec.minReplicas);
    releaseLater({
      release: () => this.remove(),
      report: () =>
        this.pods
          .filter((pod) => pod.log !== '')
          .map((pod) => pod.report())
          .join('\n'),
    });
  }

  get pods(): Pod[] {
    return [...this.coordinators, ...this.nodes, ...this.routers];
  }

  /** Earlier networks stay, so that the engine must give the new one other addresses. */
  async startOnNewNetwork(): Promise<void> {
    this.networks.push(await new Network().start());
    this.around.network = this.networks.at(-1)!.getName();
    await Promise.all(this.pods.map((pod) => this.start(pod)));
  }

  /** Resolves once it is ready. */
  async start(pod: Pod): Promise<void> {
    await pod.start();
    await pod.ready();
    if (this.routers.includes(pod)) this.client.endpoints.add(pod);
  }

  /** As deleting the pod does. Resolves with the exit code. */
  terminate(pod: Pod): Promise<number> {
    this.client.endpoints.delete(pod);
    return pod.terminate();
  }

  /** What raising the StatefulSet's replicas by one creates. It is not yet started. */
  addNode(): Pod {
    const workload = objectOf(this.around.objects, 'StatefulSet', 'nearcast-shard');
    this.nodes.push(new Pod(`nearcast-shard-${this.nodes.length}`, workload, this.around));
    return this.nodes.at(-1)!;
  }

  /** Waits until every process is seen, every replica is ready, and every node leads a shard. */
  settled(): Promise<any> {
    const check = async () => {
      const status = await this.client.getCluster({}, { timeoutMs: 5000 });
      const { nodes, coordinators, shards } = status;
      const alive = [...coordinators, ...nodes].filter((node) => node.alive).map((node) => node.name);
      expect(alive.sort()).toEqual([...this.coordinators, ...this.nodes].map((pod) => pod.name));
      expect(shards.flatMap(({ replicas }: any) => replicas).filter(({ ready }: any) => !ready)).toEqual([]);
      expect(new Set(shards.map(({ leader }: any) => leader))).toEqual(
        new Set(nodes.map(({ id }: any) => id)),
      );
      return status;
    };
    return eventually(check, { intervalMs: 200, timeoutMs: 120_000 });
  }

  private async remove(): Promise<void> {
    if (this.networks.length === 0) return;
    const docker = await engine();
    await Promise.all(this.pods.map((pod) => pod.kill()));
    for (const { Source } of this.pods.flatMap((pod) => pod.volumes))
      await docker.getVolume(Source).remove({ force: true });
    for (const network of this.networks) await network.stop();
  }
}
