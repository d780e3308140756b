import { decodeStruct, encodeStruct, type JsonObject } from '@nearcast/proto';
import { patchPayload } from './merge-patch';

const patched = (target: JsonObject | undefined, patch: JsonObject) =>
  decodeStruct(patchPayload(target && encodeStruct(target), encodeStruct(patch)));

it.each<[string, JsonObject | undefined, JsonObject, JsonObject]>([
  ['replaces and adds', { x: 1, y: 2 }, { x: 3, z: 4 }, { x: 3, y: 2, z: 4 }],
  ['removes on null', { x: 1, y: 2 }, { x: null, absent: null }, { y: 2 }],
  ['keeps a null that it does not name', { x: null }, { y: 1 }, { x: null, y: 1 }],
  ['merges objects at every depth', { o: { x: 1, y: 2 } }, { o: { y: null, z: 3 } }, { o: { x: 1, z: 3 } }],
  [
    'replaces a list whole, nulls and all',
    { l: [{ x: 1 }] },
    { l: [null, { x: null }] },
    { l: [null, { x: null }] },
  ],
  ['puts an object in place of a list', { l: [1] }, { l: { x: 1, y: null } }, { l: { x: 1 } }],
  ['puts a scalar in place of an object', { o: { x: 1 } }, { o: false }, { o: false }],
  ['drops the nulls of a new object', {}, { o: { p: { x: null } } }, { o: { p: {} } }],
  ['starts from nothing', undefined, { x: 1, y: null }, { x: 1 }],
])('a merge patch %s', (_, target, patch, expected) => {
  expect(patched(target, patch)).toEqual(expected);
});

it('treats __proto__ as any other key', () => {
  const result = patched(JSON.parse('{"__proto__":{"x":1}}'), JSON.parse('{"__proto__":{"y":2}}'));
  expect(JSON.stringify(result)).toBe('{"__proto__":{"x":1,"y":2}}');
});
