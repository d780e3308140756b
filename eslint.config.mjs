import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

const libs = [
  'backup',
  'client',
  'embedding',
  'engine',
  'mcp',
  'placement',
  'platform',
  'proto',
  'query',
  'raft',
  'store',
  'tables',
  'turns',
].map((name) => `lib:${name}`);
const library = (name, ...uses) => ({
  sourceTag: `lib:${name}`,
  onlyDependOnLibsWithTags: uses.map((used) => `lib:${used}`),
  bannedExternalImports: ['@nestjs/*'],
});

export default defineConfig(
  { ignores: ['**/dist', '**/build', '**/generated', '**/.venv', '.nx', 'coverage'] },
  js.configs.recommended,
  {
    files: ['**/*.{ts,tsx}'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.json', tsconfigRootDir: import.meta.dirname } },
    plugins: { '@nx': nx },
    rules: {
      '@nx/enforce-module-boundaries': [
        'error',
        {
          depConstraints: [
            library('proto'),
            library('client', 'proto'),
            library('mcp', 'client'),
            library('turns'),
            library('tables', 'proto'),
            library('store', 'turns'),
            library('raft', 'store'),
            library('engine', 'proto', 'store', 'turns'),
            library('placement', 'engine'),
            library('platform', 'proto', 'raft', 'store', 'turns'),
            library('backup', 'platform'),
            library('query', 'engine', 'platform', 'proto'),
            library('embedding', 'platform'),
            { sourceTag: 'browser', onlyDependOnLibsWithTags: ['lib:client'] },
            { sourceTag: 'service', onlyDependOnLibsWithTags: libs },
            { sourceTag: 'cli', onlyDependOnLibsWithTags: [...libs, 'service'] },
            { sourceTag: 'consumer', onlyDependOnLibsWithTags: [...libs, 'service'] },
          ],
        },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      '@typescript-eslint/consistent-type-imports': ['error', { fixStyle: 'inline-type-imports' }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      // With noUncheckedIndexedAccess, `!` marks an index that the surrounding code has bounded.
      '@typescript-eslint/no-non-null-assertion': 'off',
    },
  },
  {
    files: ['apps/dashboard/**/*.{ts,tsx}'],
    languageOptions: { parserOptions: { project: './apps/dashboard/tsconfig.json' } },
  },
  {
    // NestJS declares the plain options of an application as a class.
    files: ['apps/{coordinator,shard}/src/index.ts', 'apps/router/src/start-router.ts'],
    rules: { '@typescript-eslint/no-unsafe-class-instance-assignment': 'off' },
  },
  {
    // Tests need no type annotations, and read untyped replies from real servers.
    files: ['**/*.spec.ts', '**/testing/**/*.ts', 'tests/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': 'off',
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
      '@typescript-eslint/restrict-template-expressions': 'off',
    },
  },
  {
    // The type checker covers undefined names in the few plain JavaScript files.
    files: ['**/*.{js,mjs}'],
    rules: { 'no-undef': 'off' },
  },
);
