import { trainLsa } from './lsa';

const TOPICS = [
  'audio gain sound volume speaker',
  'socket port packet route host',
  'pixel canvas brush paint colour',
];
const corpus = TOPICS.flatMap((topic) => {
  const words = topic.split(' ');
  return words.flatMap((word, at) => words.slice(at + 1).map((other) => `the ${word} ${other}`));
});
const embed = trainLsa([...corpus, ...Array<string>(20).fill('the')], 3);
const similarity = (a: string, b: string) => embed(a)!.reduce((sum, x, at) => sum + x * embed(b)![at]!, 0);

it('puts texts of one topic together, although they share no word', () => {
  expect(similarity('AudioGain', 'speakers')).toBeGreaterThan(0.9);
  expect(Math.abs(similarity('AudioGain', 'socket'))).toBeLessThan(0.3);
});

it('has no vector for a text of only unknown and common words', () => {
  expect(embed('the zebra')).toBeUndefined();
});
