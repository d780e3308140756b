import fc from 'fast-check';
import { parseFilter, parseVector, vectorText } from './typed-input';

it('reads back exactly the vector that it shows', () => {
  const vectors = fc.float32Array({ noNaN: true, noDefaultInfinity: true });
  fc.assert(
    fc.property(vectors, (vector) => expect(parseVector(vectorText(vector))).toEqual(vector)),
    { seed: 1 },
  );
});

it('takes a vector as NumPy prints it, and names a value that is missing or wrong', () => {
  expect([...parseVector(' [ 1.  -2.5\n 3e+00 ]')]).toEqual([1, -2.5, 3]);
  expect(() => parseVector('1,,2')).toThrow('Value 2 ');
  expect(() => parseVector('1 2 x')).toThrow('Value 3 ');
});

it('takes a blank filter for none, and no other JSON than an object', () => {
  expect(parseFilter(' ')).toBeUndefined();
  for (const text of ['[]', 'null', '{a: 1}']) expect(() => parseFilter(text)).toThrow('The filter');
});
