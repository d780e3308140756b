/**
 * A view keeps its state in the fragment of its address. The server is never sent that part, so a tenant's name or
 * a filter reaches no proxy's log, and a vector meets no limit on headers.
 */
import { useState } from 'react';
import { navigate, useLocationProperty } from 'wouter/use-browser-location';

export type Parameters = Partial<Record<string, string>>;

/** Empty values are left out. */
export function fragmentOf(parameters: Parameters): string {
  const entries = Object.entries(parameters).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return entries.length === 0 ? '' : `#${new URLSearchParams(entries).toString()}`;
}

export function useParameters(): [Parameters, change: (changes: Parameters) => void] {
  const fragment = useLocationProperty(() => location.hash);
  const parameters: Parameters = Object.fromEntries(new URLSearchParams(fragment.slice(1)));
  const change = (changes: Parameters): void => {
    const next = fragmentOf({ ...parameters, ...changes });
    navigate(location.pathname + next, { replace: next === fragment });
  };
  return [parameters, change];
}

/** What a form shows: the address's value, until the user types or the address changes. */
export function useDraft<T>(value: T): [T, (draft: T) => void] {
  const basis = JSON.stringify(value);
  const [edit, setEdit] = useState<{ basis: string; draft: T }>();
  if (edit !== undefined && edit.basis !== basis) setEdit(undefined);
  return [edit?.basis === basis ? edit.draft : value, (draft) => setEdit({ basis, draft })];
}
