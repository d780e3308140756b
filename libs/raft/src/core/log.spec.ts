import fc from 'fast-check';
import { RaftLog } from './log';
import { emptyState, type Entry } from './state';

const step = fc.record({
  kind: fc.constantFrom('append', 'append', 'append', 'truncate', 'commit', 'sync', 'cut', 'evict'),
  amount: fc.nat(9),
});

it('answers as a plain array of entries does', () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      const log = new RaftLog(emptyState().log);
      const model: Entry[] = [{ index: 0, term: 0, kind: 'noop', data: Buffer.alloc(0) }];
      const disk = new Map<number, Entry>();
      let term = 1;
      for (const { kind, amount } of steps) {
        if (kind === 'append') {
          term += Number(amount > 6);
          model.push({ index: model.length, term, kind: 'command', data: Buffer.alloc(amount) });
          log.append(model.at(-1)!);
        } else if (kind === 'truncate') {
          model.length = Math.max(log.commitIndex + 1, model.length - amount);
          log.truncateAfter(model.length - 1);
        } else if (kind === 'sync') {
          for (const entry of log.takeUnsynced().entries) disk.set(entry.index, entry);
          log.markSynced();
        } else if (kind === 'commit') log.commitTo(Math.min(log.lastIndex, log.commitIndex + amount));
        else if (kind === 'cut') log.startAfter(log.prefixAt(Math.min(log.commitIndex, log.syncedIndex)));
        else log.evict(0, amount, 100);
      }

      const kept = model.slice(log.base.index);
      const bytesAfter = (index: number) =>
        model.slice(index + 1).reduce((sum, { data }) => sum + data.length, 0);
      const answers = kept.map(({ index, term }) => ({
        term: log.termAt(index),
        bytes: log.bytesAfter(index),
        match: log.lastPossibleMatch(Infinity, term),
      }));
      expect(answers).toEqual(
        kept.map(({ index, term }) => ({
          term,
          bytes: bytesAfter(index),
          match: model.findLastIndex((entry) => entry.term <= term),
        })),
      );
      expect(log.tailStart(10, 1000)).toBe(kept.find(({ index }) => bytesAfter(index) <= 10)!.index);
      for (const entry of kept.slice(1)) {
        const found =
          entry.index <= log.syncedIndex
            ? disk.get(entry.index)
            : log.cached(entry.index, entry.index, 0)![0];
        expect(found).toBe(entry);
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});
