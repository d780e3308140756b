/** The powers of ten that a double holds exactly. */
const POWERS = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));
/** Any decimal of six digits survives a float32, and nine digits tell every float32 apart. */
const FEWEST_DIGITS = 6;
const MOST_DIGITS = 9;

/**
 * A double as JSON that reads back the same, here and in other languages. JSON.stringify drops the sign of -0, and
 * writes a large value as a long integer, which REST itself would refuse.
 */
export function doubleText(value: number): string {
  if (!Number.isFinite(value)) return `"${value}"`;
  if (Object.is(value, -0)) return '-0.0';
  return Math.abs(value) > 2 ** 53 ? value.toExponential() : String(value);
}

/** A float32 in few digits, so that 0.1 comes back as 0.1 and not as 0.10000000149011612. */
export function floatText(value: number): string {
  const size = Math.abs(value);
  if (!Number.isFinite(value) || (Number.isInteger(value) && size <= 2 ** 24)) return doubleText(value);
  const magnitude = Math.floor(Math.log10(size));
  for (let digits = FEWEST_DIGITS; digits <= MOST_DIGITS; digits++) {
    // Dividing by an exact power rounds as parsing the decimal would, and is far faster than toPrecision.
    const scale = POWERS[digits - 1 - magnitude];
    const short = scale === undefined ? Number(value.toPrecision(digits)) : Math.round(value * scale) / scale;
    if (Math.fround(short) === value) return doubleText(short);
  }
  return doubleText(value);
}
