#!/usr/bin/env node
'use strict';

const { existsSync } = require('node:fs');
const { availableParallelism } = require('node:os');
const { join } = require('node:path');
const { setFlagsFromString } = require('node:v8');
const { requireCached } = require('./code-cache.js');

// libuv reads this once, at its first job. With its default of 4, a disk sync could queue behind searches.
process.env.UV_THREADPOOL_SIZE ||= String(Math.min(availableParallelism() + 6, 64));

// On a large machine V8 lets the heap grow to four times what is live, which no memory budget could allow for.
// Flags belong here: V8 refuses cached code that was saved under other flags than those it is loaded under.
setFlagsFromString('--heap-growing-percent=100');
// V8 takes the objects of a burst of calls for long-lived ones, and puts their like in its old space from then on.
// Every later call would stay there until a full collection, which costs a search a third more.
setFlagsFromString('--no-allocation-site-pretenuring');

const bundle = join(__dirname, '..', 'dist', 'main.js');
if (!existsSync(bundle)) {
  console.error('error: Nearcast is not built. Run `npm run build`.');
  process.exit(1);
}

const command = /^[a-z]{1,20}$/.exec(process.argv[2] ?? '')?.[0] ?? 'nearcast';
requireCached(bundle, join(__dirname, '..', '.cache'), command)
  .main(process.argv, require('../package.json').version)
  .then((/** @type {number} */ code) => process.exit(code));
