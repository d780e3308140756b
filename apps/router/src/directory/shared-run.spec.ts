import { setImmediate as nextTurn } from 'node:timers/promises';
import { SharedRun } from './shared-run';

describe('SharedRun', () => {
  it('gives those who ask during a run one later run between them, even if the first fails', async () => {
    const runs: { resolve: () => void; reject: (error: Error) => void }[] = [];
    const shared = new SharedRun(() => new Promise((resolve, reject) => runs.push({ resolve, reject })));
    const first = shared.join();
    let answered = 0;
    const later = [shared.join(), shared.join(), shared.join()].map((run) => run.then(() => answered++));
    expect(runs).toHaveLength(1);

    runs[0]!.reject(new Error('down'));
    await expect(first).rejects.toThrow('down');
    await nextTurn();
    expect([runs.length, answered]).toEqual([2, 0]);

    runs[1]!.resolve();
    await Promise.all(later);
    expect([runs.length, answered]).toEqual([2, 3]);
  });
});
