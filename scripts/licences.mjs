import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';

export const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;

/**
 * The licence of each package that has a file among the inputs.
 * @param {string} subject What includes them. @param {string} root @param {string[]} inputs
 */
export function licencesOf(subject, root, inputs) {
  const folders = new Set(inputs.flatMap((input) => PACKAGE_FOLDER.exec(input)?.[0] ?? []));
  const notices = [...folders].map((folder) => {
    /** @param {string} file */
    const read = (file) => readFileSync(path.join(root, folder, file), 'utf8').trim();
    const { name, version, license } = JSON.parse(read('package.json'));
    const texts = readdirSync(path.join(root, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`===== ${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
  });
  return `${subject} includes these packages.\n\n${[...new Set(notices)].sort().join('\n\n')}\n`;
}
