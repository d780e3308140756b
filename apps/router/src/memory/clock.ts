let lastMicros = 0;

/** The present in ms, to the microsecond. No two are equal, so memories keep the order in which they were given. */
export function nextTimeMs(): number {
  const nowMicros = 1000 * Date.now();
  // A clock that has been set back is followed.
  lastMicros = nowMicros > lastMicros || lastMicros - nowMicros > 1e6 ? nowMicros : lastMicros + 1;
  return lastMicros / 1000;
}
