import { scratchFolders } from '../testing/files';
import { readConversations } from './locomo';

const folderOf = scratchFolders();
const files = {
  'turns.jsonl': '{"tenant": "a", "id": "1", "text": "one"}\r\n\r\n{"tenant": "b", "id": "2", "text": "two"}',
  'questions.jsonl': '{"tenant": "b", "question": "which?", "evidence": ["2"]}\n',
};

describe('a folder of conversations', () => {
  it('gives those that have questions', () => {
    expect(readConversations(folderOf(files))).toMatchObject([
      { tenant: 'b', turns: [{ id: '2', text: 'two' }], questions: [{ evidence: ['2'] }] },
    ]);
  });

  it.each([
    ['turns.jsonl:1 is not a JSON object', { 'turns.jsonl': '{"tenant": "a"}' }],
    ['has no such turn', { 'questions.jsonl': '{"tenant": "b", "question": "?", "evidence": ["1"]}' }],
    ['there is no question', { 'questions.jsonl': '\n' }],
  ])('is refused with "%s"', (message, changed) => {
    expect(() => readConversations(folderOf({ ...files, ...changed }))).toThrow(message);
  });
});
