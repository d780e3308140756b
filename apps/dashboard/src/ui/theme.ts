import { useSyncExternalStore } from 'react';

const THEME_ITEM = 'nearcast-theme';
const system = matchMedia('(prefers-color-scheme: dark)');
const listeners = new Set<() => void>();

// Kept, because Chromium sends no event for a change that has already been read from `system`.
let [isSystemDark, isDark] = [system.matches, false];

function apply(): void {
  const theme = localStorage.getItem(THEME_ITEM) ?? (isSystemDark ? 'dark' : 'light');
  isDark = theme === 'dark';
  document.documentElement.dataset.theme = theme;
  for (const listener of listeners) listener();
}

system.addEventListener('change', ({ matches }) => {
  isSystemDark = matches;
  apply();
});
apply();

/** A choice that agrees with the system is not kept, so the page follows the system again. */
export function toggleTheme(): void {
  if (isDark === isSystemDark) localStorage.setItem(THEME_ITEM, isDark ? 'light' : 'dark');
  else localStorage.removeItem(THEME_ITEM);
  apply();
}

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function useIsDark(): boolean {
  return useSyncExternalStore(subscribe, () => isDark);
}
