import { type Position, Projection } from './projection';

const gap = (a: Position, b: Position) => Math.hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
const noise = (seed: number) => (Math.sin(seed * 12.9898) * 43758.5453) % 1;
/** Point n belongs to group n % 4. */
const vectorOf = (n: number, dimension: number) =>
  Float32Array.from({ length: dimension }, (_, at) => noise((n % 4) * 1000 + at) + noise(n * 7919 + at) / 3);

function laidOut(vectors: Float32Array[], axes: 2 | 3) {
  const projection = new Projection(vectors, 'angles');
  expect([...projection.layOut(axes)].at(-1)).toBe(1);
  return projection;
}

it.each([
  [2, 16],
  [3, 600],
] as const)(
  'keeps groups apart on %d axes from dimension %d, and places new points in theirs',
  (axes, dimension) => {
    const vectors = Array.from({ length: 60 }, (_, n) => vectorOf(n, dimension));
    const projection = laidOut(vectors, axes);
    const { positions } = projection;
    const groupAt = (position: Position, except = -1) => {
      const gaps = positions.map((other, n) => (n === except ? Infinity : gap(position, other)));
      return gaps.indexOf(Math.min(...gaps)) % 4;
    };
    expect(positions.map(groupAt)).toEqual(positions.map((_, n) => n % 4));
    expect(positions.some(([, , z]) => z !== 0)).toBe(axes === 3);
    for (let n = 100; n < 112; n++) expect(groupAt(projection.place(vectorOf(n, dimension)))).toBe(n % 4);
    expect(gap(projection.place(vectors[7]!.map((value) => 4 * value)), positions[7]!)).toBeCloseTo(0);
  },
);

it.each([1, 3, 4, 30])('gives finite places to %d equal vectors of zeros', (count) => {
  const projection = laidOut(Array<Float32Array>(count).fill(new Float32Array(2)), 3);
  const values = [...projection.positions, projection.place(Float32Array.of(1, 2))].flat();
  expect(values.filter(Number.isFinite)).toHaveLength(3 * count + 3);
});
