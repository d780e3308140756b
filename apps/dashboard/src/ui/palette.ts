const HUES = [205, 28, 152, 332, 262, 50, 180, 2, 92, 296, 228, 128];
const GOLDEN_ANGLE = 137.508;

/** The colour of a shard in every view, and of the lines of a chart. */
export function paletteColour(index: number, isDark: boolean, opacity = 1): string {
  const hue = HUES[index] ?? (index * GOLDEN_ANGLE) % 360;
  // Yellows and greens look much lighter than blues of the same lightness.
  const isBright = hue > 40 && hue < 190;
  const lightness = (isDark ? 67 : 54) - (isBright ? 13 : 0);
  return `hsl(${hue} ${isBright ? 72 : 88}% ${lightness}% / ${opacity})`;
}
