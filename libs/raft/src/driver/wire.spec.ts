import fc from 'fast-check';
import type { Message } from '../core/messages';
import { ENTRY_KINDS } from '../core/state';
import { decodePacket, decodePiece, encodePiece, startPacket, writeMessage } from './wire';

const number = fc.integer({ min: 0, max: 2 ** 47 });
const entry = fc.record({
  term: number,
  kind: fc.constantFrom(...ENTRY_KINDS),
  data: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
});
const message = fc
  .tuple(number, number, number, number, number, fc.boolean(), fc.array(entry))
  .chain(([term, a, b, c, d, flag, entries]) =>
    fc.constantFrom<Message[]>(
      { type: 'preVote', term, lastIndex: a, lastTerm: b },
      { type: 'vote', term, lastIndex: a, lastTerm: b, forced: flag },
      { type: 'voteGrant', term },
      { type: 'appendAck', term, session: a, index: b },
      { type: 'appendReject', term, session: a, prevIndex: b, hintIndex: c, hintTerm: d },
      { type: 'commit', term, commit: a, commitTerm: b },
      { type: 'heartbeat', term, round: a, commit: b, commitTerm: c, cutIndex: d },
      { type: 'heartbeatAck', term, round: a, diskFailing: flag },
      { type: 'read', term, id: a, urgent: flag },
      { type: 'readReply', term, id: a, index: b },
      {
        type: 'append',
        term,
        session: a,
        prevIndex: b,
        prevTerm: c,
        commit: d,
        entries: entries.map((fields, i) => ({ ...fields, index: b + i + 1 })),
      },
    ),
  );

describe('the wire format', () => {
  it('carries any messages, and refuses a packet that is cut short', () => {
    const routed = fc.array(fc.record({ groupId: number, message }), { minLength: 1 });
    fc.assert(
      fc.property(fc.string({ unit: 'grapheme' }), routed, (from, messages) => {
        const writer = startPacket(from, 'b');
        for (const one of messages) writeMessage(writer, one.groupId, one.message);
        const bytes = writer.finish();
        expect(decodePacket(bytes)).toEqual({ from, to: 'b', messages });
        expect(() => decodePacket(bytes.subarray(0, -1))).toThrow('cut short');
      }),
      { seed: 1 },
    );
  });

  it('refuses another version', () => {
    expect(() => decodePacket(startPacket('a', 'b').finish().fill(2, 0, 1))).toThrow('version 2');
  });

  it('notices a change to any byte of a piece of a snapshot', () => {
    const data = Buffer.from('state');
    const piece = {
      from: 'a',
      to: 'b',
      groupId: 1,
      term: 2,
      transferId: 3,
      sequence: 4,
      kind: 'part',
      data,
    } as const;
    const bytes = encodePiece(piece);
    expect(decodePiece(bytes)).toEqual(piece);
    bytes.forEach((byte, i) => expect(() => decodePiece(bytes.with(i, byte ^ 1))).toThrow('checksum'));
  });
});
