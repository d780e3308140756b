const { relative } = require('node:path');
const { default: Sequencer } = require('@jest/test-sequencer');

/** The files that take over about 20 s, slowest first. */
const SLOWEST = [
  'tests/long/crashes.spec.ts',
  'tests/operations/growth.spec.ts',
  'tests/replication/catch-up.spec.ts',
  'tests/replication/failover.spec.ts',
  'tests/replication/many-tenants.spec.ts',
  'tests/long/search-quality.spec.ts',
  'tests/long/api-large.spec.ts',
  'tests/replication/disk.spec.ts',
  'tests/replication/membership.spec.ts',
  'tests/long/verification.spec.ts',
  'tests/long/cells.spec.ts',
  'tests/operations/backup-kills.spec.ts',
  'tests/operations/s3-archive.spec.ts',
  'tests/long/cli-cluster.spec.ts',
  'bench/src/main.spec.ts',
  'apps/shard/src/simulation/simulation.spec.ts',
  'libs/raft/src/simulation/simulation.spec.ts',
  'libs/engine/src/contract.spec.ts',
  'tests/cli.spec.ts',
  'tests/tenant-model.spec.ts',
  'tests/search-routing.spec.ts',
];

function rankOf({ path, context }) {
  const rank = SLOWEST.indexOf(relative(context.config.rootDir, path));
  return rank < 0 ? SLOWEST.length : rank;
}

/** On a first run Jest goes by file size, and a slow file that starts last leaves the other workers idle. */
module.exports = class SlowestFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => rankOf(a) - rankOf(b));
  }
};
