/** The Kubernetes manifests in deploy/k8s, as Kustomize renders them and as a kubelet would read them. */
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { ROOT } from './process';
import { temporaryFolder } from './resources';

export const K8S_FOLDER = join(ROOT, 'deploy', 'k8s');

/** Some builds of kubectl ask the cluster for its version before any command. This keeps them from a real one. */
const NO_CLUSTER = {
  'current-context': 'none',
  contexts: [{ name: 'none', context: { cluster: 'none' } }],
  clusters: [{ name: 'none', cluster: { server: 'http://127.0.0.1:0' } }],
};

const isInstalled = (program: string) =>
  process.env.PATH!.split(delimiter).some((folder) => existsSync(join(folder, program)));

export const RENDERER = [
  ['kustomize', 'build'],
  ['kubectl', 'kustomize'],
].find(([program]) => isInstalled(program!));

export function parseObjects(yaml: string): any[] {
  return parseAllDocuments(yaml).map((document) => document.toJS());
}

export function render(overlay: string): any[] {
  if (!RENDERER) throw new Error('rendering the manifests needs kustomize or kubectl');
  const KUBECONFIG = join(temporaryFolder(), 'config');
  writeFileSync(KUBECONFIG, JSON.stringify(NO_CLUSTER));
  const args = [RENDERER[1]!, join(K8S_FOLDER, 'overlays', overlay)];
  return parseObjects(
    execFileSync(RENDERER[0]!, args, { env: { ...process.env, KUBECONFIG }, encoding: 'utf8' }),
  );
}

export function objectOf(objects: any[], kind: string, name: string): any {
  const found = objects.find((object) => object.kind === kind && object.metadata.name === name);
  if (!found) throw new Error(`the manifests have no ${kind} named ${name}`);
  return found;
}

export const containerOf = (workload: any) => workload.spec.template.spec.containers[0];

/** The keys and values of each Secret that exists. */
export type Secrets = Record<string, Record<string, string> | undefined>;

function valueOf(source: any, workload: any, podName: string, secrets: Secrets): string | undefined {
  const { secretKeyRef, fieldRef, resourceFieldRef } = source;
  if (secretKeyRef) {
    const value = secrets[secretKeyRef.name]?.[secretKeyRef.key];
    if (value !== undefined || secretKeyRef.optional) return value;
  }
  if (fieldRef?.fieldPath === 'metadata.name') return podName;
  const label = /^metadata\.labels\['(.+)'\]$/.exec(fieldRef?.fieldPath ?? '')?.[1];
  if (label) return workload.spec.template.metadata.labels[label] ?? '';
  if (resourceFieldRef?.resource === 'requests.cpu') {
    const cpu = String(containerOf(workload).resources.requests.cpu);
    return String(Math.ceil(parseFloat(cpu) / (cpu.endsWith('m') ? 1000 : 1)));
  }
  throw new Error(`${podName} cannot get ${JSON.stringify(source)}`);
}

/** The arguments and the environment of one pod's container. */
export function invocationOf(objects: any[], workload: any, podName: string, secrets: Secrets) {
  const container = containerOf(workload);
  const env: Record<string, string> = {};
  for (const { configMapRef, secretRef } of container.envFrom) {
    const values = configMapRef
      ? objectOf(objects, 'ConfigMap', configMapRef.name).data
      : secrets[secretRef.name];
    if (!values && !secretRef.optional) throw new Error(`${podName} cannot get the Secret ${secretRef.name}`);
    Object.assign(env, values);
  }
  for (const { name, value, valueFrom } of container.env) {
    const given = value ?? valueOf(valueFrom, workload, podName, secrets);
    if (given !== undefined) env[name] = given;
  }
  const args: string[] = container.args.map((arg: string) =>
    arg.replace(/\$\((\w+)\)/g, (reference, name) => env[name] ?? reference),
  );
  return { args, env };
}
