import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Kernel } from '@nearcast/engine';
import { Command, InvalidArgumentError, Option } from 'commander';
import { GRAPH } from './contender/protocol';
import type { DataOptions } from './data/load';
import { DEBIAN_WORDNET } from './data/wordnet';
import { PEER_NAMES, type PeerName } from './peers/catalogue';

const RECALLS: Partial<Record<string, number>> = { glove: 0.95, sentences: 0.97 };

const SUITE_NAMES = [
  'engine',
  'serve',
  'cluster',
  'failover',
  'recall',
  'filters',
  'growth',
  'storage',
  'tenants',
  'text',
  'graph',
  'memory',
  'backup',
  'planner',
  'hotspot',
  'overload',
  'import',
  'peer-engines',
  'peer-servers',
  'threads',
  'calls',
  'processes',
  'routing',
  'scale',
] as const;
export type SuiteName = (typeof SUITE_NAMES)[number];

export interface Options extends DataOptions {
  suite: SuiteName[];
  recall: number;
  rounds: number;
  seconds: number;
  shards: number;
  tenants: number;
  tenantPoints: number;
  kernel: Kernel;
  corpus?: string;
  conversations?: string;
  json?: string;
  peers: PeerName[];
  peerM: number;
  peerMinutes: number;
  keepIndexes: boolean;
  scalePoints: number;
  curves?: string;
}

function integerUpTo(max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number from 1 to ${max}.`);
  };
}

function positiveUpTo(max: number): (text: string) => number {
  return (text) => {
    if (Number(text) > 0 && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Expected a number above 0 and at most ${max}.`);
  };
}

/** Prints a message and exits on a wrong argument. */
export function parseOptions(argv: readonly string[]): Options {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'nearcast-bench');
  const parsed = new Command('npm run bench --')
    .description('Measures Nearcast on real data, side by side with hnswlib-node and other peers.')
    .option(
      '--dataset <name>',
      'fashion-mnist, glove, sentences, or a folder with base.fvecs and queries.fvecs',
      'fashion-mnist',
    )
    .option('--data <folder>', 'where the files of fashion-mnist or glove are, if not in the usual place')
    .option('--corpus <folder>', "documents, queries and judgements in BEIR's layout, for the text suite")
    .option('--wordnet <folder>', "WordNet's data files, for the graph suite and sentences", DEBIAN_WORDNET)
    .option('--conversations <folder>', 'turns.jsonl and questions.jsonl, for the memory suite')
    .addOption(
      new Option('--suite <names...>', 'what to measure')
        .choices(SUITE_NAMES)
        .default(SUITE_NAMES.slice(0, 4), 'the first four'),
    )
    .addOption(
      new Option('--metric <name>', 'by default cosine for glove and sentences, otherwise euclidean').choices(
        ['cosine', 'euclidean', 'dot'],
      ),
    )
    .option(
      '--recall <share>',
      'the recall to compare at; by default 0.95 for glove, 0.97 for sentences, otherwise 0.99',
      positiveUpTo(1),
    )
    .option('--k <count>', 'hits a query', integerUpTo(1000), 10)
    .option('--points <count>', 'use only this many points', integerUpTo(1e9))
    .option('--queries <count>', 'use at most this many queries', integerUpTo(100_000), 1000)
    .option('--rounds <count>', 'timed rounds; figures are their medians', integerUpTo(100), 7)
    .option('--seconds <time>', 'the least length of a round', positiveUpTo(60), 1.5)
    .option(
      '--shards <count>',
      'shards in the cluster, recall, filters, hotspot and routing suites',
      integerUpTo(1024),
      16,
    )
    .option('--tenants <count>', 'tenants in the tenants suite', integerUpTo(1e7), 100_000)
    .option('--tenant-points <count>', 'the points of all those tenants', integerUpTo(1e9), 1_000_000)
    .addOption(
      new Option('--kernel <name>', "Nearcast's distance kernel")
        .choices(['auto', 'avx512', 'avx2', 'neon', 'portable'])
        .default('auto'),
    )
    .option('--cache <folder>', "holds downloads, exact answers and, during a run, the servers' data", cache)
    .addOption(
      new Option('--peers <names...>', 'whom to compare with').choices(PEER_NAMES).default(PEER_NAMES, 'all'),
    )
    .option('--peer-m <count>', 'M in the graphs of the peers from PyPI', integerUpTo(100), GRAPH.m)
    .option('--peer-minutes <time>', 'the most that one of those may take', positiveUpTo(1440), 15)
    .option('--keep-indexes', "keep the peers' indexes in the cache, and use those that are there", false)
    .option('--scale-points <count>', 'the larger size in the scale suite', integerUpTo(1e8), 1_000_000)
    .option('--curves <folder>', 'also measure recall against throughput, and draw it there')
    .option('--json <file>', 'also write every figure to this file')
    .parse(argv, { from: 'user' })
    .opts<Omit<Options, 'recall'> & { recall?: number }>();
  return {
    ...parsed,
    suite: [...new Set(parsed.suite)],
    cache: resolve(parsed.cache),
    recall: parsed.recall ?? RECALLS[parsed.dataset] ?? 0.99,
  };
}
