import { scratchFolders } from '../testing/files';
import { readGlosses, readSynsets } from './wordnet';

const folderOf = scratchFolders();

it('reads the distinct glosses', () => {
  const folder = folderOf({
    'data.noun': '  1 A licence | with a bar\n00000001 03 n 01 cat 0 000 | a pet; "it purrs"  \n',
    'data.verb': '00000001 29 v 01 run 0 000 | move fast  \n00000002 29 v 01 dash 0 000 | move fast  \n',
    'data.adj': '00000001 00 a 01 red 0 000 | like blood  \n',
    'data.adv': '00000001 02 r 01 soon 0 000 | before long  \n',
  });
  expect(readGlosses(folder)).toEqual(['a pet; "it purrs"', 'move fast', 'like blood', 'before long']);
  expect(() => readGlosses(folderOf())).toThrow('apt-get install wordnet-base');
});

it('reads hypernyms and no other pointers, and refuses a file that is cut short', () => {
  const words = 'w 0 '.repeat(16);
  const nouns = [
    '00000001 03 n 01 animal 0 001 ~ 00000002 n 0000 | alive',
    `00000002 03 n 10 ${words}003 @ 00000001 n 0000 + 00000001 v 0101 @i 00000003 n 0000 | a pet`,
    '00000003 03 n 01 @ 0 000 | a sign',
  ];
  const read = (lines: string[]) =>
    readSynsets(
      folderOf({
        'data.noun': `\ufeff${lines.join('\r\n')}`,
        'data.verb': '00000001 29 v 01 run 0 000 01 + 02 00 | go\n',
      }),
    );
  expect(read(nouns)).toEqual([
    { id: '00000001n', word: 'animal', hypernyms: [] },
    { id: '00000002n', word: 'w', hypernyms: ['00000001n', '00000003n'] },
    { id: '00000003n', word: '@', hypernyms: [] },
    { id: '00000001v', word: 'run', hypernyms: [] },
  ]);
  expect(() => read(nouns.slice(0, 2))).toThrow('lacks the hypernym 00000003n');
  expect(() => read(['00000001 03 n 01 animal 0 002 ~ 00000002 n 0000 | alive'])).toThrow(
    'lacks words or pointers',
  );
});
