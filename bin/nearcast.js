#!/usr/bin/env node
'use strict';

const { existsSync } = require('node:fs');
const { availableParallelism } = require('node:os');
const { join } = require('node:path');

// libuv reads this once, at its first job. With its default of 4, a disk sync could queue behind searches.
process.env.UV_THREADPOOL_SIZE ||= String(Math.min(availableParallelism() + 6, 64));

const bundle = join(__dirname, '..', 'dist', 'main.js');
if (!existsSync(bundle)) {
  console.error('error: Nearcast is not built. Run `npm run build`.');
  process.exit(1);
}

require(bundle)
  .main(process.argv, require('../package.json').version)
  .then((/** @type {number} */ code) => process.exit(code));
