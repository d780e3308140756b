import { crc32c } from '@node-rs/crc32';
import type { Message, MessageOf } from '../core/messages';
import { type Entry, ENTRY_KINDS } from '../core/state';
import { ByteReader, ByteWriter } from './bytes';

const WIRE_VERSION = 1;

/** The order of the types, and of their fields, is the wire format. An append's entries follow its fields. */
const FIELDS: { [Type in Message['type']]: (keyof MessageOf<Type>)[] } = {
  preVote: ['lastIndex', 'lastTerm'],
  preVoteGrant: [],
  vote: ['lastIndex', 'lastTerm', 'forced'],
  voteGrant: [],
  stale: [],
  timeoutNow: [],
  append: ['session', 'prevIndex', 'prevTerm', 'commit'],
  appendAck: ['session', 'index'],
  appendReject: ['session', 'prevIndex', 'hintIndex', 'hintTerm'],
  commit: ['commit', 'commitTerm'],
  heartbeat: ['round', 'commit', 'commitTerm', 'cutIndex'],
  heartbeatAck: ['round', 'diskFailing'],
  read: ['id', 'urgent'],
  readReply: ['id', 'index'],
};
const TYPES = Object.keys(FIELDS) as Message['type'][];
const FLAGS = new Set(['forced', 'diskFailing', 'urgent']);

export interface Packet {
  from: string;
  to: string;
  messages: { groupId: number; message: Message }[];
}

export function startPacket(from: string, to: string): ByteWriter {
  return new ByteWriter().number(WIRE_VERSION).text(from).text(to);
}

function readHeader(reader: ByteReader): { from: string; to: string } {
  const version = reader.number();
  if (version !== WIRE_VERSION) {
    throw new RangeError(
      `a peer speaks version ${version} of the Raft protocol, and this node ${WIRE_VERSION}`,
    );
  }
  return { from: reader.text(), to: reader.text() };
}

export function writeMessage(packet: ByteWriter, groupId: number, message: Message): void {
  packet.number(groupId).number(TYPES.indexOf(message.type)).number(message.term);
  for (const field of FIELDS[message.type]) packet.number(Number(message[field as keyof Message]));
  if (message.type !== 'append') return;
  packet.number(message.entries.length);
  for (const { term, kind, data } of message.entries)
    packet.number(term).number(ENTRY_KINDS.indexOf(kind)).bytes(data);
}

export function decodePacket(bytes: Uint8Array): Packet {
  const reader = new ByteReader(bytes);
  const { from, to } = readHeader(reader);
  const messages: Packet['messages'] = [];
  while (!reader.atEnd) {
    const groupId = reader.number();
    const type = reader.choice(TYPES);
    const fields: Record<string, unknown> = { type, term: reader.number() };
    for (const field of FIELDS[type])
      fields[field] = FLAGS.has(field) ? reader.number() !== 0 : reader.number();
    const message = fields as Message;
    if (message.type === 'append') message.entries = readEntries(reader, message.prevIndex);
    messages.push({ groupId, message });
  }
  return { from, to, messages };
}

function readEntries(reader: ByteReader, prevIndex: number): Entry[] {
  const entries: Entry[] = [];
  for (let index = prevIndex + 1, left = reader.number(); left > 0; index++, left--) {
    entries.push({ index, term: reader.number(), kind: reader.choice(ENTRY_KINDS), data: reader.bytes() });
  }
  return entries;
}

/** `begin` holds the snapshot's Prefix. A machine's chunk is any number of `part`s and one `lastPart`. */
const PIECE_KINDS = ['begin', 'part', 'lastPart', 'end'] as const;

export interface Piece {
  from: string;
  to: string;
  groupId: number;
  term: number;
  transferId: number;
  sequence: number;
  kind: (typeof PIECE_KINDS)[number];
  data: Uint8Array;
}

const CHECKSUM_BYTES = 4;

export function encodePiece(piece: Piece): Uint8Array {
  const bytes = startPacket(piece.from, piece.to)
    .number(piece.groupId)
    .number(piece.term)
    .number(piece.transferId)
    .number(piece.sequence)
    .number(PIECE_KINDS.indexOf(piece.kind))
    .bytes(piece.data)
    .bytes(new Uint8Array(CHECKSUM_BYTES))
    .finish();
  bytes.writeUInt32LE(crc32c(bytes.subarray(0, -CHECKSUM_BYTES)), bytes.length - CHECKSUM_BYTES);
  return bytes;
}

export function decodePiece(bytes: Uint8Array): Piece {
  const checksum = Buffer.from(bytes.subarray(-CHECKSUM_BYTES));
  if (
    bytes.length <= CHECKSUM_BYTES ||
    checksum.readUInt32LE() !== crc32c(bytes.subarray(0, -CHECKSUM_BYTES))
  ) {
    throw new RangeError('a piece of a snapshot fails its checksum');
  }
  const reader = new ByteReader(bytes);
  return {
    ...readHeader(reader),
    groupId: reader.number(),
    term: reader.number(),
    transferId: reader.number(),
    sequence: reader.number(),
    kind: reader.choice(PIECE_KINDS),
    data: reader.bytes(),
  };
}

const VERDICTS = ['more', 'installed', 'refused'] as const;

export interface PieceReply {
  verdict: (typeof VERDICTS)[number];
  reason?: string;
}

export function encodeReply({ verdict, reason = '' }: PieceReply): Uint8Array {
  return new ByteWriter().number(VERDICTS.indexOf(verdict)).text(reason).finish();
}

export function decodeReply(bytes: Uint8Array): PieceReply {
  const reader = new ByteReader(bytes);
  return { verdict: reader.choice(VERDICTS), reason: reader.text() };
}
