import type { PlantedBug } from '@nearcast/raft/simulation';

export const PLANTED_BUGS: PlantedBug[] = [
  {
    name: 'acknowledging a write before its copies are delivered',
    file: 'replica/writes.ts',
    right: 'outbox.marksOf(target, ids)',
    wrong: '[]',
    symptom: /A copy is wrong/,
    seed: 1,
  },
  {
    name: 'a target that forgets the sequence number',
    file: 'rules/deliver.ts',
    right: 'sequenceOf(head.received, source)',
    wrong: '0',
    symptom: /A copy is wrong/,
    seed: 1,
  },
  {
    name: 'applying a repeated request again',
    file: 'rules/write.ts',
    right: 'kept && RequestRecord.decode(kept)',
    wrong: 'undefined',
    symptom: /Not applied once|A record is wrong/,
    seed: 1,
  },
  {
    name: 'ending a placement pass before its copies are delivered',
    file: 'replica/writes.ts',
    right: 'await replica.delivered(machine.outbox.allMarks(), call);',
    wrong: '',
    symptom: /A copy is wrong/,
    seed: 3,
  },
  {
    name: 'a journal that leaves out deletions',
    file: 'state/journal.ts',
    right: 'yield [...unseen].map((id) => ({ id, deleted: true }));',
    wrong: '',
    symptom: /An index is wrong/,
    seed: 1,
  },
];
