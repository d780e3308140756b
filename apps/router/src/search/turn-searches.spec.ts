import { setImmediate as nextTurn } from 'node:timers/promises';
import { Call, Status, StatusError } from '@nearcast/platform';
import { NO_BYTES, SearchRequest, type SearchResponse } from '@nearcast/proto';
import type { LoneSearch } from './searcher';
import { TurnSearches } from './turn-searches';

const request = (k: number, more: Partial<SearchRequest> = {}): SearchRequest => ({
  ...SearchRequest.decode(NO_BYTES),
  ...{ collection: 'docs', vector: Float32Array.of(1), k, ...more },
});
const answerTo = ({ k }: SearchRequest): SearchResponse => ({
  hits: [],
  stats: { shardsQueried: k!, shardsTotal: 1, partial: false },
});

/** Answers a lone search at once, and keeps those that come together for the test to settle. */
function setUp() {
  const passes: { items: readonly LoneSearch[]; call: Call; fail: (error: Error) => void }[] = [];
  const turn = new TurnSearches({
    search: (one) => Promise.resolve(answerTo(one)),
    searchEach: (_, items, call) => new Promise((__, fail) => passes.push({ items, call, fail })),
  });
  const search = (one: SearchRequest, call = new Call()) =>
    turn.search(one, call).catch((error: unknown) => error);
  return { search, passes, groups: () => passes.map(({ items }) => items.map((item) => item.request.k)) };
}

it('sends the first search of a turn at once, and the light ones that follow together, by collection and deadline', async () => {
  const { search, groups, passes } = setUp();
  const soon = Date.now() + 60_000;
  const alone = [
    request(1),
    request(101),
    request(2, { ef: 513 }),
    request(3, { quality: 'exact' }),
    request(4, { filter: NO_BYTES }),
  ];
  const answers = alone.map((one) => search(one));
  const others = [request(5), request(6, { collection: 'other' }), request(7)].map((one) => search(one));
  for (const [k, deadline] of [
    [8, soon],
    [9, soon + 5000],
    [10, soon + 20],
  ] as const)
    void search(request(k), new Call(deadline));
  expect(await Promise.all(answers)).toEqual(alone.map(answerTo));
  await nextTurn();
  expect(groups()).toEqual([[5, 7], [8, 10], [9], [6]]);
  expect(passes[1]!.call.deadline).toBeGreaterThanOrEqual(soon + 20);

  const refusal = new StatusError(Status.INVALID_ARGUMENT, 'wrong');
  passes[0]!.items[1]!.settle(refusal);
  passes[0]!.items[0]!.settle(answerTo(request(5)));
  passes[3]!.fail(new StatusError(Status.NOT_FOUND, 'gone'));
  expect(await Promise.all(others)).toMatchObject([
    answerTo(request(5)),
    { code: Status.NOT_FOUND },
    refusal,
  ]);
  expect(await search(request(11))).toEqual(answerTo(request(11)));
});

it('ends a cancelled search alone, and their shared work only with the last', async () => {
  const { search, passes } = setUp();
  const calls = [new Call(), new Call(), new Call()];
  const [, first, second] = calls.map((call, nth) => search(request(nth + 1), call));
  await nextTurn();
  calls[1]!.cancel();
  expect([await first, passes[0]!.call.cancelled]).toMatchObject([{ code: Status.CANCELLED }, false]);
  calls[2]!.cancel();
  expect([await second, passes[0]!.call.cancelled]).toMatchObject([{ code: Status.CANCELLED }, true]);
});
