import { findDataFile, readDataFile } from './data-file';
import { BenchError } from './data-set';

export const DEBIAN_WORDNET = '/usr/share/wordnet';
const PARTS_OF_SPEECH = ['noun', 'verb', 'adj', 'adv'];
/** A hypernym, and one of an instance. */
const HYPERNYM = /^@i?$/;

export interface Synset {
  /** Its offset, and the letter of its part of speech. */
  id: string;
  word: string;
  hypernyms: string[];
}

/** The lines of one of WordNet's data files that hold a synset, as its fields and its gloss. */
function readLines(
  folder: string,
  part: string,
): { file: string; lines: { fields: string; gloss: string }[] } {
  const file = findDataFile(folder, `data.${part}`);
  if (!file) {
    throw new BenchError(
      `${folder} has no data.${part}. On Debian or Ubuntu, run \`sudo apt-get install wordnet-base\`. ` +
        "Elsewhere, pass the folder of WordNet's data files with --wordnet.",
    );
  }
  const text = new TextDecoder().decode(readDataFile(file));
  const lines = Array.from(text.matchAll(/^(\d{8} [^|\r\n]*)\| (.+)$/gm), (line) => ({
    fields: line[1]!,
    gloss: line[2]!.trim(),
  }));
  if (lines.length === 0) throw new BenchError(`${file} is not a WordNet data file: it has no gloss.`);
  return { file, lines };
}

/** The distinct glosses, in their order. */
export function readGlosses(folder: string): string[] {
  return [
    ...new Set(PARTS_OF_SPEECH.flatMap((part) => readLines(folder, part).lines.map(({ gloss }) => gloss))),
  ];
}

/** Those of nouns and verbs, since no others have hypernyms. */
export function readSynsets(folder: string): Synset[] {
  return ['noun', 'verb'].flatMap((part) => {
    const { file, lines } = readLines(folder, part);
    const synsets = lines.map(({ fields }) => parseSynset(fields.trim().split(/ +/), file));
    const ids = new Set(synsets.map(({ id }) => id));
    const missing = synsets.flatMap(({ hypernyms }) => hypernyms).find((id) => !ids.has(id));
    if (missing !== undefined)
      throw new BenchError(`${file} is incomplete: it lacks the hypernym ${missing}.`);
    return synsets;
  });
}

/** After the words, in pairs, come the pointers, in fours: symbol, offset, part of speech and word numbers. */
function parseSynset([offset, , letter, wordCount, ...rest]: string[], file: string): Synset {
  const [pointerCount, ...pointers] = rest.slice(2 * parseInt(wordCount ?? '', 16));
  if (!/^\d{3}$/.test(pointerCount ?? '') || pointers.length < 4 * Number(pointerCount))
    throw new BenchError(`${file}: the line of synset ${offset!} lacks words or pointers.`);
  const hypernyms: string[] = [];
  for (let at = 0; at < 4 * Number(pointerCount); at += 4)
    if (HYPERNYM.test(pointers[at]!)) hypernyms.push(pointers[at + 1]! + pointers[at + 2]!);
  return { id: offset! + letter!, word: rest[0]!, hypernyms };
}
