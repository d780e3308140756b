import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SETTING_NAMES, variableOf } from './settings';
import { settingsPage } from './settings-page';

const page = readFileSync(join(__dirname, '../../../../docs/settings.md'), 'utf8');

it('is up to date; if not, run `npm run docs:settings`', () => {
  expect(page).toBe(settingsPage());
});

it('has one row for each setting', () => {
  expect(page.match(/(?<=<br>`)\w+/g)).toEqual(SETTING_NAMES.map(variableOf));
});
