import fc from 'fast-check';
import { dragged, lens, startingCamera, zoomed } from './camera';

const size = { width: 800, height: 600 };
const within = (most: number) => fc.double({ min: -most, max: most, noNaN: true });

it('keeps what is under the pointer in place while it zooms', () => {
  const position = fc.tuple(within(1), within(1), within(1));
  fc.assert(
    fc.property(position, within(500), within(500), within(6), (at, right, down, power) => {
      const camera = dragged(dragged(startingCamera(3), right, down, true), down, right, false);
      const { x, y } = lens(camera, size)(at);
      const after = lens(zoomed(camera, 2 ** power, x - 400, y - 300), size)(at);
      expect(Math.hypot(after.x - x, after.y - y)).toBeCloseTo(0);
    }),
    { seed: 1 },
  );
});
