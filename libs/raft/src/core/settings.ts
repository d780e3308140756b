const MIB = 1 << 20;

/** Every timing and limit. The nodes of a cluster should agree on the timings. */
export const DEFAULT_SETTINGS = {
  tickMs: 50,
  heartbeatTicks: 2,
  /** A follower that hears no leader campaigns after 1 to 1.5 times this. A leader waits twice this. */
  electionTicks: 20,
  /** How long a read waits for a leader to confirm it. */
  readTimeoutTicks: 60,
  /** How long a read, or a learner that is to be promoted, may take to catch up. */
  catchUpTimeoutTicks: 600,
  /** How long either end of a snapshot waits for the other's next step. */
  snapshotTimeoutTicks: 2400,
  /** The pause after a failed disk write or snapshot. */
  retryTicks: 5,

  maxEntryBytes: 96 * MIB,
  /** What a leader may have logged and not yet applied. */
  backlogBytes: 128 * MIB,
  backlogEntries: 65_536,
  /** One append message. Here and below, a batch holds at least one entry whatever its size. */
  appendBytes: MIB,
  appendEntries: 1024,
  /** What a follower may have been sent and not yet acknowledged. */
  windowBytes: 8 * MIB,
  windowAppends: 256,
  /** One call of StateMachine.apply. */
  applyBytes: 4 * MIB,
  applyEntries: 1024,
  /** Synced entries that a replica keeps in memory for followers and for applying. */
  cacheBytes: 16 * MIB,

  /** The log is cut once this much can go, and after `cutTicks` in any case. */
  cutBytes: 4 * MIB,
  cutEntries: 2048,
  cutTicks: 200,
  /** The most log that is kept for a follower that is silent, or whose disk fails. */
  tailBytes: 64 * MIB,
  tailEntries: 50_000,
  /** The most log that is kept for a follower that is catching up, by snapshot or otherwise. */
  catchUpBytes: 2048 * MIB,
  catchUpEntries: 2_000_000,

  snapshotPieceBytes: MIB,
  /** Snapshots that a host sends at once. */
  snapshotSends: 4,
};

export type Settings = Readonly<typeof DEFAULT_SETTINGS>;

export function resolveSettings(overrides: Partial<Settings> = {}): Settings {
  const settings = { ...DEFAULT_SETTINGS, ...overrides };
  for (const [name, value] of Object.entries(settings)) {
    if (!Number.isSafeInteger(value) || value < 1) {
      throw new RangeError(`the Raft setting ${name} must be a positive integer, but is ${value}`);
    }
  }
  if (settings.electionTicks < 3 * settings.heartbeatTicks) {
    throw new RangeError('the Raft setting electionTicks must be at least 3 times heartbeatTicks');
  }
  return settings;
}
