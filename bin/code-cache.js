// Loads the bundle with the bytecode that V8 compiled in an earlier run, which spares most of the parsing.
'use strict';

const { isAscii } = require('node:buffer');
const { mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { dirname, join } = require('node:path');
const { debuglog } = require('node:util');
const { Script } = require('node:vm');
const { crc32 } = require('node:zlib');

/** By then a server has started, so the cache also holds the functions that starting calls. */
const SAVE_AFTER_MS = 3000;
const CHECKSUM_BYTES = 4;

const debug = debuglog('nearcast');

/**
 * V8 checks only the length of the source, and trusts the bytecode. So a cache starts with a checksum of both,
 * which also exposes a write that was cut short or met another.
 * @param {number} sourceCrc @param {Buffer} bytecode
 */
function checksumOf(sourceCrc, bytecode) {
  const checksum = Buffer.alloc(CHECKSUM_BYTES);
  checksum.writeUInt32LE(crc32(bytecode, sourceCrc));
  return checksum;
}

/** @param {string} cacheFile @param {number} sourceCrc */
function readBytecode(cacheFile, sourceCrc) {
  try {
    const saved = readFileSync(cacheFile);
    const bytecode = saved.subarray(CHECKSUM_BYTES);
    return checksumOf(sourceCrc, bytecode).equals(saved.subarray(0, CHECKSUM_BYTES)) ? bytecode : undefined;
  } catch {
    return undefined;
  }
}

/** @param {string} cacheFile @param {number} sourceCrc @param {Script} script */
function saveBytecode(cacheFile, sourceCrc, script) {
  try {
    mkdirSync(dirname(cacheFile), { recursive: true });
    const bytecode = script.createCachedData();
    writeFileSync(cacheFile, Buffer.concat([checksumOf(sourceCrc, bytecode), bytecode]));
    debug('code cache saved: %s', cacheFile);
  } catch (error) {
    // A read-only or full disk costs only the time that the cache would save.
    debug('code cache unsaved: %s', String(error));
  }
}

/** Node keeps a long string that was decoded as Latin-1 outside the heap. @param {Buffer} source */
function asFunction(source) {
  const head = Buffer.from('(function (exports, require, module, __filename, __dirname) {');
  return Buffer.concat([head, source, Buffer.from('\n})')]).toString(isAscii(source) ? 'latin1' : 'utf8');
}

/**
 * Like `require(file)`. Runs that call different code should give different names.
 * @param {string} file @param {string} cacheFolder @param {string} name
 */
exports.requireCached = function (file, cacheFolder, name) {
  // Node applies source maps only to what it loads itself.
  if (process.sourceMapsEnabled) return require(file);

  // V8 refuses bytecode of another version or other flags, so each has a file. The processor does not matter to
  // bytecode, and an image runs on others than the one that built it.
  const { version, arch, execArgv, env } = process;
  const tag = crc32([version, arch, ...execArgv, env.NODE_OPTIONS].join(' '));
  const cacheFile = join(cacheFolder, `${name}-${tag.toString(16)}`);
  const source = readFileSync(file);
  const sourceCrc = crc32(source);
  const cachedData = readBytecode(cacheFile, sourceCrc);
  const script = new Script(asFunction(source), { filename: file, cachedData });
  const isCached = cachedData !== undefined && !script.cachedDataRejected;
  debug('code cache %s: %s', isCached ? 'hit' : 'miss', cacheFile);
  if (!isCached) setTimeout(saveBytecode, SAVE_AFTER_MS, cacheFile, sourceCrc, script).unref();
  const loaded = { exports: {} };
  script.runInThisContext()(loaded.exports, createRequire(file), loaded, file, dirname(file));
  return loaded.exports;
};
