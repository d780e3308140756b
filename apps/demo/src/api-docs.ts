/** The demo's data: the documented members in the type declarations that TypeScript and @types/node install. */
import { readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import ts from 'typescript';

export interface Entry {
  /** Such as `AudioContext.resume`. */
  name: string;
  platform: 'browser' | 'javascript' | 'node';
  kind: 'function' | 'property' | 'type';
  text: string;
}

const SHORTEST_TEXT = 40;
const LONGEST_TEXT = 300;

export function readApiDocs(): Entry[] {
  const libraries = dirname(require.resolve('typescript'));
  const node = dirname(require.resolve('@types/node/package.json'));
  const filesIn = (folder: string, pattern: RegExp): string[] =>
    readdirSync(folder)
      .filter((name) => pattern.test(name))
      .sort()
      .map((name) => join(folder, name));
  const entries = [
    ...filesIn(libraries, /^lib\.dom\.d\.ts$/).flatMap((file) => entriesOf(file, 'browser')),
    ...filesIn(libraries, /^lib\.es(5|20\d\d\..*)\.d\.ts$/).flatMap((file) => entriesOf(file, 'javascript')),
    ...filesIn(node, /^(?!inspector).*\.d\.ts$/).flatMap((file) => entriesOf(file, 'node')),
  ];
  // Overloads share a name, and the typed arrays share their texts.
  return firstBy(
    firstBy(entries, ({ name }) => name),
    ({ text }) => text,
  );
}

function firstBy(entries: Entry[], keyOf: (entry: Entry) => string): Entry[] {
  const seen = new Set<string>();
  return entries.filter((entry) => seen.size < seen.add(keyOf(entry)).size);
}

function entriesOf(file: string, platform: Entry['platform']): Entry[] {
  const source = ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest, true);
  const entries: Entry[] = [];
  const add = (node: ts.Node, name: string, kind: Entry['kind']): void => {
    const comment = ts.getJSDocCommentsAndTags(node).findLast(ts.isJSDoc)?.comment;
    const text = summaryOf(ts.getTextOfJSDocComment(comment) ?? '');
    if (text.length >= SHORTEST_TEXT) entries.push({ name, platform, kind, text });
  };
  const visit = (node: ts.Node): void => {
    if (ts.isInterfaceDeclaration(node) || ts.isClassDeclaration(node)) {
      const owner = node.name?.text ?? '';
      add(node, owner, 'type');
      for (const member of node.members) {
        if (member.name === undefined || !ts.isIdentifier(member.name)) continue;
        const isMethod = ts.isMethodSignature(member) || ts.isMethodDeclaration(member);
        add(member, `${owner}.${member.name.text}`, isMethod ? 'function' : 'property');
      }
    } else if (ts.isFunctionDeclaration(node) && node.name) {
      const prefix = platform === 'node' ? `${basename(file, '.d.ts')}.` : '';
      add(node, prefix + node.name.text, 'function');
    } else ts.forEachChild(node, visit);
  };
  visit(source);
  return entries;
}

/** The first paragraph, without Markdown. */
function summaryOf(comment: string): string {
  const [paragraph = ''] = comment.split(/\n\s*\n/);
  const text = paragraph
    .replace(/\[MDN Reference\]\S*/g, '')
    .replace(/\[([^\]]*)\]\([^)]*\)|\{@link ([^}]*)\}/g, '$1$2')
    .replace(/[*`]/g, '')
    .replace(/\s+/g, ' ')
    .trim();
  return text.length > LONGEST_TEXT ? `${text.slice(0, text.lastIndexOf(' ', LONGEST_TEXT))}…` : text;
}
