/** What a test has started or created. environment.ts shows its logs when the test fails, and removes it. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Resource {
  release(): void | Promise<void>;
  report?(): string;
}

export interface ResourceHolder {
  nearcastResources?: Resource[];
}

/** One made inside a test lasts until the end of that test; one made in `beforeAll`, until the end of the file. */
export function releaseLater(resource: Resource): void {
  const { nearcastResources } = globalThis as ResourceHolder;
  if (!nearcastResources) throw new Error('this test must run in tests/testing/environment.ts');
  nearcastResources.push(resource);
}

/** A `releaseLater` whose resources, whenever they are added, last as long as one made now would. */
export function releaseScope(): (resource: Resource) => void {
  const held: Resource[] = [];
  releaseLater({
    release: async () => {
      for (const resource of held.reverse()) await resource.release();
    },
    report: () => held.flatMap((resource) => resource.report?.() ?? []).join('\n'),
  });
  return (resource) => held.push(resource);
}

export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'nearcast-test-'));
  releaseLater({ release: () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }) });
  return folder;
}
