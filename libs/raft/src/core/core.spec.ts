import { Script } from '../testing/script';
import { encodeMembership } from './membership';
import type { Message } from './messages';

const DATA = Buffer.from('x');
const isElection = (_from: string, _to: string, { type }: Message) => /vote|stale/i.test(type);

function ledByA(ids = 'abc', settings = {}): Script {
  const script = new Script(Object.fromEntries(ids.split('').map((id) => [id, [1]])), { settings });
  script.timeOut('a');
  script.talk(ids);
  script.trace();
  return script;
}

describe("the paper's Figure 7", () => {
  const logs = {
    L: [1, 1, 1, 4, 4, 5, 5, 6, 6, 6],
    a: [1, 1, 1, 4, 4, 5, 5, 6, 6],
    b: [1, 1, 1, 4],
    c: [1, 1, 1, 4, 4, 5, 5, 6, 6, 6, 6],
    d: [1, 1, 1, 4, 4, 5, 5, 6, 6, 6, 7, 7],
    e: [1, 1, 1, 4, 4, 4, 4],
    f: [1, 1, 1, 2, 2, 2, 3, 3, 3, 3, 3],
  };

  it('elects the leader by the votes of the logs that are not ahead of it', () => {
    const script = new Script(logs, { term: 7 });
    script.timeOut('L');
    script.talk('Labcdef', isElection);
    expect(script.trace(/ voteGrant/).map((line) => line[0])).toEqual(['a', 'b', 'e', 'f']);
    expect(script.core('L').leader?.term).toBe(8);
  });

  it("makes every log the leader's, with one rejection at most", () => {
    const script = new Script(logs, { term: 7 });
    script.timeOut('L');
    script.talk('Labcdef');
    for (const id of Object.keys(logs)) {
      expect(script.terms(id)).toEqual([...logs.L, 8]);
      expect(script.core(id).log.commitIndex).toBe(11);
    }
    expect(script.trace(/Reject|(L > f|f > L) append/)).toEqual([
      'L > f append after 10@6 []',
      'a > L appendReject, try 9@6',
      'b > L appendReject, try 4@4',
      'e > L appendReject, try 7@4',
      'f > L appendReject, try 10@3',
      'L > f append after 3@1 []',
      'f > L appendAck 3',
      'L > f append after 3@1 [4@4 5@4 6@5 7@5 8@6 9@6 10@6 11@8]',
      'f > L appendAck 11',
    ]);
  });
});

describe("the paper's Figure 8", () => {
  /** Starts at (b), and runs to (c): node 1 leads term 4, and its entry of term 2 has reached a majority. */
  function untilOldEntryHasMajority(): Script {
    const logs = { 1: [1, 2], 2: [1, 2], 3: [1], 4: [1], 5: [1, 3] };
    const script = new Script(logs, { term: 3, settings: { appendEntries: 1 } });
    script.timeOut('1');
    script.talk('123', (_from, _to, message) => message.type !== 'append' || message.entries[0]?.term !== 4);
    expect(script.trace(/(1 > 3|3 > 1) append/)).toEqual([
      '1 > 3 append after 2@2 []',
      '3 > 1 appendReject, try 1@1',
      '1 > 3 append after 1@1 []',
      '3 > 1 appendAck 1',
      '1 > 3 append after 1@1 [2@2]',
      '3 > 1 appendAck 2',
    ]);
    return script;
  }

  function node5Campaigns(script: Script): void {
    script.restart('2', '3', '4');
    for (let attempt = 0; attempt < 2; attempt++) {
      script.timeOut('5');
      script.talk('2345');
    }
  }

  it('(d) does not commit the old entry, which can still be replaced', () => {
    const script = untilOldEntryHasMajority();
    expect(script.core('1').log.commitIndex).toBe(0);
    node5Campaigns(script);
    for (const id of '2345') expect(script.terms(id)).toEqual([1, 3, 5]);
  });

  it('(e) commits it with an entry of the current term, after which node 5 cannot win', () => {
    const script = untilOldEntryHasMajority();
    for (let tick = 0; tick < 4; tick++) script.core('1').tick(true);
    script.talk('123');
    expect(script.core('1').log.commitIndex).toBe(3);
    node5Campaigns(script);
    expect(script.trace(/Grant/)).toEqual(['4 > 5 preVoteGrant in term 4', '4 > 5 preVoteGrant in term 5']);
    expect(script.terms('3')).toEqual([1, 2, 4]);
  });
});

describe('elections', () => {
  it("leave the leader alone when a stale node's pre-votes arrive", () => {
    const script = ledByA();
    script.core('a').propose('command', DATA);
    for (let attempt = 0; attempt < 5; attempt++) {
      script.timeOut('c');
      script.talk('ab');
    }
    script.trace();
    script.timeOut('c');
    script.talk('abc');
    script.core('a').tick(true);
    script.talk('abc');
    expect(script.trace(/^c|> c/)).toEqual([
      'c > a preVote in term 4',
      'c > b preVote in term 4',
      'a > c heartbeat in term 3',
      'c > a heartbeatAck in term 3',
    ]);
    expect(script.core('c')).toMatchObject({ term: 3, leaderId: 'a' });
  });

  it('refuse a pre-vote for a full log too, while the leader is heard', () => {
    const script = ledByA();
    script.timeOut('c');
    script.talk('abc');
    expect(script.trace()).toEqual(['c > a preVote in term 4', 'c > b preVote in term 4']);
  });

  it('do not split when two nodes time out at once', () => {
    const script = ledByA();
    script.timeOut('b');
    script.timeOut('c');
    script.talk('bc');
    expect(script.core('c')).toMatchObject({ term: 4, leaderId: 'b' });
  });

  it('depose a leader that hears no majority', () => {
    const script = ledByA();
    script.timeOut('a');
    expect(script.core('a')).toMatchObject({ term: 3, leaderId: undefined });
  });

  it('keep a vote across a restart, and send it only once it is stored', () => {
    const script = new Script({ a: [1], b: [1], c: [1] });
    const vote = { type: 'vote', term: 3, lastIndex: 1, lastTerm: 1, forced: false } as const;
    script.core('c').receive('a', vote);
    expect(script.core('c').takeActions()).toEqual([]);
    script.talk('abc');
    script.restart('c');
    script.core('c').receive('b', vote);
    script.talk('abc');
    expect(script.trace()).toEqual(['c > a voteGrant in term 3']);
  });
});

describe('a leader that removes itself', () => {
  const without = (...voters: string[]) => encodeMembership({ voters, learners: [] });

  it('leads until the others alone have committed that, then hands over and stays quiet', () => {
    const script = ledByA();
    script.core('a').propose('membership', without('b', 'c'));
    script.talk('ab');
    expect(script.core('a')).toMatchObject({ leaderId: 'a', log: { commitIndex: 2 } });

    for (let tick = 0; tick < 4; tick++) script.core('a').tick(true);
    script.talk('abc');
    expect(script.trace(/^a.*commit 3|timeoutNow| vote/)).toEqual([
      'a > b commit 3',
      'a > c commit 3',
      'a > b timeoutNow in term 3',
      'b > c vote in term 4',
      'c > b voteGrant in term 4',
    ]);
    for (let tick = 0; tick < 200; tick++) script.core('a').tick(true);
    script.talk('abc');
    expect(script.trace()).toEqual([]);
    expect(script.core('c').leaderId).toBe('b');
  });

  it('is elected again if it alone has the change, so that it can finish it', () => {
    const script = ledByA('ab');
    script.core('a').propose('membership', without('b'));
    script.talk('a');
    script.restart('a', 'b');
    script.timeOut('a');
    script.talk('ab');
    expect(script.core('b')).toMatchObject({ leaderId: 'b', isSoleVoter: true });
    expect(script.core('a').leader).toBeUndefined();
  });
});

describe('replication', () => {
  it('sends ahead of acknowledgements, as far as the window allows', () => {
    const script = ledByA('ab', { appendEntries: 2, windowAppends: 2 });
    for (let i = 0; i < 7; i++) script.core('a').propose('command', DATA);
    script.talk('ab', (from) => from === 'a');
    expect(script.trace()).toEqual(['a > b append after 2@3 [3@3 4@3]', 'a > b append after 4@3 [5@3 6@3]']);
  });

  it('finds lost acknowledgements with an empty append, and sends no entry twice', () => {
    const script = ledByA('ab');
    script.core('a').propose('command', DATA);
    script.talk('ab', (from) => from === 'a');
    for (let tick = 0; tick < 4; tick++) script.core('a').tick(true);
    script.talk('ab');
    expect(script.trace(/append|commit/)).toEqual([
      'a > b append after 2@3 [3@3]',
      'a > b append after 3@3 []',
      'b > a appendAck 3',
      'a > b commit 3',
    ]);
  });
});
