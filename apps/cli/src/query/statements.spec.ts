import fc from 'fast-check';
import { compacted, StatementSplitter } from './statements';

function split(input: string) {
  const splitter = new StatementSplitter();
  const ended = input.split('\n').flatMap((line) => [...splitter.add(line)]);
  return { ended, rest: splitter.takeRest() };
}

it('ends statements only at a ; outside of quotes and comments, and knows their lines', () => {
  const word = fc.constantFrom('a', "'x;\n''y'", '"b;--"', "`;'`", '(a)--(b)', '-->', "'/*'", '*');
  const blank = fc.constantFrom(' ', '\n', '\r\n', " -- it's;\n", ' --\n', ' /* ;\n" */ ');
  const statement = fc.tuple(blank, fc.array(fc.tuple(word, blank), { maxLength: 4 }));
  fc.assert(
    fc.property(fc.array(statement), blank, (statements, tail) => {
      let input = '';
      const ended = statements.flatMap(([before, words]) => {
        const [line, text] = [(input += before).split('\n').length, words.flat().join('')];
        input += `${text};`;
        return text === '' ? [] : [{ text, line }];
      });
      expect(split(input + tail)).toEqual({ ended, rest: undefined });
    }),
    { seed: 1 },
  );
});

it('keeps a statement that has no end, up to a limit', () => {
  expect(split("a;\n\n b 'c;\nd").rest).toEqual({ text: "b 'c;\nd", line: 3 });
  expect(() => split(`'${'x;\n'.padEnd(70_000)}`)).toThrow('64 KiB');
});

it('puts a statement on one line without changing its strings', () => {
  expect(compacted("SELECT -- all\n  'a  -- b'/* c */FROM d\n")).toBe("SELECT 'a  -- b' FROM d");
});
