/** Group g holds members[offsets[g]] to members[offsets[g + 1] - 1]. */
export interface Groups {
  offsets: Uint32Array;
  members: Uint32Array;
}

/** Groups the positions of `labels` by their label, which is below `groupCount`. */
export function groupByLabel(labels: Uint32Array, groupCount: number): Groups {
  const offsets = new Uint32Array(groupCount + 1);
  for (let i = 0; i < labels.length; i++) offsets[labels[i]! + 1]!++;
  for (let group = 0; group < groupCount; group++) offsets[group + 1]! += offsets[group]!;
  const next = offsets.slice();
  const members = new Uint32Array(labels.length);
  for (let i = 0; i < labels.length; i++) members[next[labels[i]!]!++] = i;
  return { offsets, members };
}

export function membersOf({ offsets, members }: Groups, group: number): Uint32Array {
  return members.subarray(offsets[group], offsets[group + 1]);
}
