// Run under a limit on the size of files. Prints what an engine still does when its writes fail.
import { EXACT, queryOf, Rig } from './rig';
import { Generator, pointsOf } from './vectors';

async function main(): Promise<void> {
  const rig = await Rig.open();
  const subject = rig.subject({ dimension: 64 });
  const points = pointsOf(new Generator().vectors(3000, 64));
  await subject.index(points);
  await rig.engine.checkpoint();
  const found = await subject.partition.search(points.map(({ vector }) => queryOf(vector, 1, EXACT)));
  const report = {
    missed: found.filter((hits, i) => hits[0]?.id !== points[i]!.id).length,
    failures: rig.eventsOf('checkpointFailed').map(({ error }) => error.message),
    ...rig.engine.stats(),
  };
  await Rig.closeAll();
  console.log(JSON.stringify(report));
}

void main();
