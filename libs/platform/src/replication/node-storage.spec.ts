import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Registry } from 'prom-client';
import { NodeStorage } from './node-storage';
import { inFolder } from './testing/folder';

/** Opens a data folder, joins a cluster if one is given, and closes it. */
async function visit(folder: string, clusterId?: string, service: 'shard' | 'coordinator' = 'shard') {
  const storage = await NodeStorage.open({ folder, service, stateVersion: 1, metrics: new Registry() });
  if (clusterId !== undefined) await storage.joinCluster(clusterId);
  await storage.close();
  return storage.identity;
}

it("keeps its id and cluster, and is refused as the other service's folder", () =>
  inFolder(async (folder) => {
    const { nodeId } = await visit(folder, 'cluster');
    await expect(visit(folder, undefined, 'coordinator')).rejects.toThrow('holds "nearcast-shard" data');
    expect(await visit(folder)).toEqual({ nodeId, clusterId: 'cluster', founders: [] });
  }));

it.each(['log', 'state'])('refuses a folder whose %s is lost, until it is put back', (name) =>
  inFolder(async (folder) => {
    const identity = await visit(folder, 'cluster');
    await rename(join(folder, name), join(folder, 'away'));
    await expect(visit(folder)).rejects.toThrow('do not belong together');
    await rm(join(folder, name), { recursive: true });
    await rename(join(folder, 'away'), join(folder, name));
    expect(await visit(folder)).toEqual(identity);
  }),
);

it("refuses another node's log", () =>
  inFolder(async (folder) => {
    for (const node of ['a', 'b']) await visit(join(folder, node), 'cluster');
    await rm(join(folder, 'a/log'), { recursive: true });
    await rename(join(folder, 'b/log'), join(folder, 'a/log'));
    await expect(visit(join(folder, 'a'))).rejects.toThrow('do not belong together');
  }));

it('finishes a first start that died before it wrote to the log', () =>
  inFolder(async (folder) => {
    const identity = await visit(folder);
    await rm(join(folder, 'log'), { recursive: true });
    expect(await visit(folder)).toEqual(identity);
  }));
