import { defineConfig } from 'vite';
import { licencesOf } from '../../scripts/licences.mjs';

const ROUTER = 'http://127.0.0.1:7421';

/** @type {string[]} */
const bundledFiles = [];

/**
 * Vite's own list of licences leaves out what a worker includes. Workers are bundled first.
 * @param {boolean} isLast @returns {import('vite').Plugin}
 */
function licences(isLast) {
  return {
    name: 'licences',
    generateBundle() {
      bundledFiles.push(...[...this.getModuleIds()].filter((id) => id.startsWith('/')));
      const source = licencesOf('The dashboard', '/', bundledFiles);
      if (isLast) this.emitFile({ type: 'asset', fileName: 'LICENSES.txt', source });
    },
  };
}

export default defineConfig({
  plugins: [licences(true)],
  worker: { plugins: () => [licences(false)] },
  base: '/dashboard/',
  resolve: { tsconfigPaths: true },
  build: {
    // The Content-Security-Policy allows no data: address.
    assetsInlineLimit: 0,
    reportCompressedSize: false,
    // React Query's "use client" means nothing to a page that no server renders.
    rolldownOptions: {
      onwarn: (warning, warn) => (warning.code === 'MODULE_LEVEL_DIRECTIVE' ? undefined : warn(warning)),
    },
  },
  // The Host stays Vite's, so that a server without authentication sees a page of its own origin.
  server: { proxy: { '/v1': { target: ROUTER }, '/metrics': { target: ROUTER } } },
});
