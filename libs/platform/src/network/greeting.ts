/**
 * Each end of a new connection proves that it has the cluster token, without sending it: an address that was a
 * peer's may be a stranger's by now. Four lines come before HTTP/2, and after TLS if there is any:
 *
 *     caller    NEARCAST/1 <nonce>
 *     listener  CHALLENGE <nonce>
 *     caller    PROOF <HMAC-SHA-256 of its part and both nonces>
 *     listener  PROOF <the same, for its part>
 *
 * The listener may answer `REFUSED <reason>` instead. It proves last, so a stranger who calls gets nothing to
 * test guesses against.
 */
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Socket } from 'node:net';
import { CredentialError } from './cluster-credential';

const HELLO = 'NEARCAST/1';
const MAX_LINE_BYTES = 512;
const NEWLINE = 0x0a;
const NONCE_BYTES = 16;

export const GREETING_FIRST_BYTE = HELLO.charCodeAt(0);

export function lacksToken(who: 'caller' | 'listener'): string {
  return `the ${who} has no cluster token; give both the same --cluster-token`;
}

const WRONG_TOKEN = 'the cluster tokens differ; give both the same --cluster-token';

/** @param heard Called whenever the listener has spoken. */
export async function greet(socket: Socket, token: string, heard: () => void): Promise<void> {
  const own = newNonce();
  await writeLine(socket, `${HELLO} ${own}`);
  const nonces = `${own} ${await answerOf(socket, 'CHALLENGE')}`;
  heard();
  await writeLine(socket, `PROOF ${proofOf(token, 'caller', nonces)}`);
  const proof = await answerOf(socket, 'PROOF');
  heard();
  if (!isSame(proof, proofOf(token, 'listener', nonces))) throw new CredentialError(WRONG_TOKEN);
}

export async function answerGreeting(socket: Socket, tokens: readonly string[]): Promise<void> {
  const theirs = valueOf(await readLine(socket), HELLO);
  const own = newNonce();
  const nonces = `${theirs} ${own}`;
  await writeLine(socket, `CHALLENGE ${own}`);
  const proof = valueOf(await readLine(socket), 'PROOF');
  const [token] = tokens.filter((each) => isSame(proof, proofOf(each, 'caller', nonces)));
  if (token === undefined) throw new CredentialError(WRONG_TOKEN);
  await writeLine(socket, `PROOF ${proofOf(token, 'listener', nonces)}`);
}

export function refuseGreeting(socket: Socket, reason: string): void {
  socket.resume().end(`REFUSED ${reason}\n`);
}

/** Leaves the byte to be read. */
export async function firstByte(socket: Socket): Promise<number> {
  const bytes = await readSome(socket);
  socket.unshift(bytes);
  return bytes[0]!;
}

function newNonce(): string {
  return randomBytes(NONCE_BYTES).toString('hex');
}

function proofOf(token: string, part: 'caller' | 'listener', nonces: string): string {
  return createHmac('sha256', token).update(`${HELLO} ${part} ${nonces}`).digest('hex');
}

function isSame(given: string, expected: string): boolean {
  return given.length === expected.length && timingSafeEqual(Buffer.from(given), Buffer.from(expected));
}

async function answerOf(socket: Socket, word: string): Promise<string> {
  const line = await readLine(socket);
  if (line.startsWith('REFUSED ')) throw new CredentialError(line.slice('REFUSED '.length));
  return valueOf(line, word);
}

function valueOf(line: string, word: string): string {
  const [, first, value] = /^(\S+) ([0-9a-f]{32,64})$/.exec(line) ?? [];
  if (first !== word || value === undefined) throw notAGreeting();
  return value;
}

function notAGreeting(): CredentialError {
  return new CredentialError(`the other end does not speak ${HELLO}; is the address that of a --peer-port?`);
}

/** Must be awaited: Node aborts if HTTP/2 takes over a socket on which a write is still under way. */
function writeLine(socket: Socket, line: string): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.write(`${line}\n`, (error) => (error ? reject(error) : resolve()));
  });
}

/** Printable ASCII only, so that it is safe to show. What follows the line is left to be read. */
async function readLine(socket: Socket): Promise<string> {
  for (let line = ''; ;) {
    const bytes = await readSome(socket);
    const end = bytes.indexOf(NEWLINE);
    line += bytes.toString('latin1', 0, end === -1 ? bytes.length : end);
    if (line.length > MAX_LINE_BYTES || /[^ -~]/.test(line)) throw notAGreeting();
    if (end === -1) continue;
    if (end + 1 < bytes.length) socket.unshift(bytes.subarray(end + 1));
    return line;
  }
}

async function readSome(socket: Socket): Promise<Buffer> {
  for (;;) {
    const bytes = socket.read() as Buffer | null;
    if (bytes !== null) return bytes;
    if (socket.destroyed || socket.readableEnded) throw socket.errored ?? new Error('it hung up');
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        socket.off('readable', wake).off('close', wake);
        resolve();
      };
      socket.on('readable', wake).on('close', wake);
    });
  }
}
