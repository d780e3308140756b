import { aimFor } from './tuning';

const walks = (...recalls: [measured: number, assured: number][]) =>
  recalls.map(([measured, assured], i) => ({ ef: 10 << i, depth: 0, measured, assured }));

it('raises the aim of a small index alone', () => {
  expect(aimFor(0.97, 3000, walks([0.995, 0.99], [1, 0.999]))).toBeCloseTo(0.994, 6);
  expect(aimFor(0.97, 6000)).toBe(0.97);
});

it('settles for a walk that reached the raised aim, if none can assure it', () => {
  expect(aimFor(0.97, 3000, walks([0.98, 0.972], [0.995, 0.988], [0.997, 0.992]))).toBe(0.988);
  expect(aimFor(0.97, 3000, walks([0.98, 0.972], [0.99, 0.985]))).toBeCloseTo(0.994, 6);
  expect(aimFor(0.995, 3000, walks([0.997, 0.992]))).toBeCloseTo(0.996, 6);
});
