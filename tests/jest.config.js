// The suites that need more than Node and a compiler: Go, grpcurl, or git and the package registry.
const { projects } = require('../jest.config.js');

const system = projects.find((project) => project.displayName === 'system');

/** @type {import('jest').Config} */
module.exports = {
  rootDir: '..',
  testTimeout: 120_000,
  projects: ['chaos', 'grpcurl', 'package'].map((name) => ({
    ...system,
    rootDir: require('node:path').dirname(__dirname),
    displayName: name,
    testMatch: [`<rootDir>/tests/${name}/*.spec.ts`],
  })),
};
