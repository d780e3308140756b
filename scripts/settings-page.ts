// Writes docs/settings.md from the schema of the settings.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { settingsPage } from '../apps/cli/src/config/settings-page';

writeFileSync(join(__dirname, '..', 'docs', 'settings.md'), settingsPage());
