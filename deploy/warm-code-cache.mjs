// Starts each server once, so that it saves its bytecode: on a read-only root it could not do so later.
// A build whose servers cannot start on the base image fails here.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const TIMEOUT_MS = 120_000;

const nearcast = path.join(import.meta.dirname, '..', 'bin', 'nearcast.js');
const folder = mkdtempSync(path.join(tmpdir(), 'nearcast-'));

/** Resolves once the server is ready and has saved its cache. @param {string} command @param {string[]} flags */
function start(command, ...flags) {
  const server = spawn(
    process.execPath,
    [nearcast, command, '--http-port=0', '--log-format=json', ...flags],
    {
      env: { ...process.env, NEARCAST_DATA: path.join(folder, command), NODE_DEBUG: 'nearcast' },
      timeout: TIMEOUT_MS,
      killSignal: 'SIGKILL',
    },
  );
  let output = '';
  return new Promise((resolve, reject) => {
    /** @param {Buffer} text */
    const read = (text) => {
      output += text;
      if (output.includes('"msg":"ready"') && /code cache (saved|hit)/.test(output)) resolve(server);
    };
    server.stdout.on('data', read);
    server.stderr.on('data', read);
    server.on('close', () => reject(new Error(`nearcast ${command} did not get ready:\n${output}`)));
  });
}

const servers = await Promise.all([
  start('coordinator'),
  start('shard'),
  start('router', '--grpc-port=0'),
  start('serve', '--grpc-port=0'),
]);
await Promise.all(servers.map((server) => server.kill('SIGKILL') && once(server, 'close')));
rmSync(folder, { recursive: true });
