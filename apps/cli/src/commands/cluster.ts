import path from 'node:path';
import { useKernel } from '@nearcast/engine';
import { Store } from '@nearcast/store';
import { Child } from '../cluster/child';
import { checkLayout, type ChildPlan, planCluster } from '../cluster/plan';
import type { SettingsOf } from '../config/settings';
import { announceApi } from '../process/announce';
import { openPublicTls } from '../process/credentials';
import { openDataFolder } from '../process/data-folder';
import { runUntilStopped } from '../process/lifecycle';
import { checkPorts } from '../process/ports';

export function run(settings: SettingsOf<'cluster'>): Promise<void> {
  return runUntilStopped({ ...settings, name: 'cluster' }, async ({ logger, keep }) => {
    useKernel(settings.kernel);
    await checkPorts(settings);
    // Only to fail before any data is touched. Each router reads the files for itself.
    await (await openPublicTls(settings, { logger, keep }))?.close();
    checkLayout(settings, openDataFolder(settings.data));
    // An empty store serves as a lock that dies with its holder. It keeps a second run off the pid files.
    keep(
      await Store.open(path.join(settings.data, 'lock'), { format: { name: 'cluster-lock', version: 1 } }),
    );

    const plan = await planCluster(settings);
    const startTogether = (plans: ChildPlan[]): Child[] => {
      const group: Child[] = [];
      keep({ close: () => Promise.all(group.map((child) => child.close())) });
      for (const child of plans) group.push(new Child(process.argv[1]!, child, logger));
      return group;
    };
    const children = [plan.coordinators, plan.nodes, plan.routers].flatMap(startTogether);
    return {
      // Every child is asked, so that one that has failed is not hidden behind one that waits for it.
      ready: () => children.filter((child) => !child.ready()).length === 0,
      announce: () => announceApi(settings, plan.addresses),
    };
  });
}
