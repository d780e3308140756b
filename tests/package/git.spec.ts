import { expectToInstall, freshRepository, TIMEOUT_MS } from './installing';

jest.setTimeout(TIMEOUT_MS);

it('serves after `npm install git+file://...`', async () => {
  await expectToInstall(`git+file://${await freshRepository()}`);
});
