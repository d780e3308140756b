const { paths } = require('./tsconfig.base.json').compilerOptions;

const shared = {
  testEnvironment: '<rootDir>/tests/runner/sandbox.ts',
  // The one global that hot loops read and that the sandbox cannot pin.
  sandboxInjectedGlobals: ['Infinity'],
  transform: {
    '\\.(ts|mjs)$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true },
        },
      },
    ],
  },
  // Chevrotain comes only as an ES module, which Jest cannot require on Node 20. Its one-file build is compiled instead.
  transformIgnorePatterns: ['/node_modules/(?!chevrotain/)'],
  moduleNameMapper: {
    ...Object.fromEntries(Object.entries(paths).map(([name, [file]]) => [`^${name}$`, `<rootDir>/${file}`])),
    '^chevrotain$': '<rootDir>/node_modules/chevrotain/lib/chevrotain.mjs',
  },
  modulePathIgnorePatterns: ['<rootDir>/.nx', '<rootDir>/clients', '<rootDir>/dist'],
};

/** @type {import('jest').Config} */
module.exports = {
  testTimeout: 120_000,
  testSequencer: '<rootDir>/tests/runner/slowest-first.js',
  // A system test runs several processes of its own, and spends part of its time waiting for them.
  maxWorkers: Math.max(2, require('node:os').availableParallelism() >> 1),
  projects: [
    { ...shared, displayName: 'unit', testMatch: ['<rootDir>/{apps,libs,bench}/**/*.spec.ts'] },
    {
      ...shared,
      displayName: 'system',
      testEnvironment: '<rootDir>/tests/testing/environment.ts',
      testMatch: ['<rootDir>/tests/*.spec.ts'],
    },
  ],
};
