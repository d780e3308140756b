// Which packages go into the bundle. Finding and reading their two thousand files was most of a server's start.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { PACKAGE_FOLDER } from '../../scripts/licences.mjs';

/** These are bundled, with what they require. Any other package that we import is loaded from node_modules. */
const BUNDLED = new Set([
  '@bufbuild/protobuf',
  '@grpc/grpc-js',
  '@grpc/proto-loader',
  '@grpc/reflection',
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/microservices',
  '@nestjs/platform-fastify',
  'chevrotain',
  'commander',
  'fastify',
  'grpc-health-check',
  'lru-cache',
  'pino',
  'pino-pretty',
  'prom-client',
  'protobufjs',
  'reflect-metadata',
  'rxjs',
  'yaml',
  'zod',
]);

/** NestJS requires these only for features that need them, and does not install them. */
const OPTIONAL = new Set([
  '@fastify/static',
  '@fastify/view',
  '@nestjs/platform-express',
  '@nestjs/websockets',
  'amqp-connection-manager',
  'amqplib',
  'class-transformer',
  'class-validator',
  'ioredis',
  'kafkajs',
  'mqtt',
  'nats',
]);

/** These read .proto files that lie beside their code, so their `__dirname` must stay in node_modules. */
const READS_OWN_FILES =
  /node_modules\/(@grpc\/(?:grpc-js|reflection)|grpc-health-check)\/(build\/.*)\/[^/]+\.js$/;

const PACKAGE_NAME = /^(@[^/]+\/)?[^/]+/;

/** @param {string} root @returns {import('esbuild').Plugin} */
export function bundledPackages(root) {
  return {
    name: 'bundled-packages',
    setup(bundler) {
      bundler.onResolve({ filter: /^[^./#]/ }, ({ path: specifier, importer }) => {
        const name = PACKAGE_NAME.exec(specifier)?.[0] ?? specifier;
        const isBundled = PACKAGE_FOLDER.test(path.relative(root, importer))
          ? !OPTIONAL.has(name)
          : BUNDLED.has(name) || name.startsWith('@nearcast/');
        return isBundled ? undefined : { external: true };
      });
      bundler.onLoad({ filter: READS_OWN_FILES }, ({ path: file }) => {
        const [, name, folder] = READS_OWN_FILES.exec(file) ?? [];
        const installed = `require('node:path').join(require.resolve('${name}/package.json'), '../${folder}')`;
        return { contents: readFileSync(file, 'utf8').replaceAll('__dirname', installed) };
      });
    },
  };
}
