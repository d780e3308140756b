// The suites that are too slow for `npm test`, or need more than Node and a compiler.
const { projects, testSequencer } = require('../jest.config.js');

const system = projects.find((project) => project.displayName === 'system');

/** @type {import('jest').Config} */
module.exports = {
  rootDir: '..',
  testTimeout: 120_000,
  testSequencer,
  maxWorkers: 2,
  projects: [
    'browser',
    'chaos',
    'containers',
    'grpcurl',
    'long',
    'models',
    'moves',
    'operations',
    'package',
    'replication',
  ].map((name) => ({
    ...system,
    rootDir: require('node:path').dirname(__dirname),
    displayName: name,
    testMatch: [`<rootDir>/tests/${name}/*.spec.ts`],
  })),
};
