import { UnauthenticatedError } from '@nearcast/client';
import { MutationCache, QueryCache, QueryClient, QueryClientProvider } from '@tanstack/react-query';
import { type ReactNode, useEffect, useState } from 'react';
import { openSession, type Session, SessionContext } from '../api/session';
import { Field, textOf } from '../ui/form';
import { Loading, Problem } from '../ui/states';
import { Brand } from './brand';

/** In sessionStorage, so it ends with the tab. */
const KEY_ITEM = 'nearcast-key';

type State =
  | { is: 'opening' }
  | { is: 'asking'; error?: Error }
  | { is: 'unreachable'; error: Error }
  | { is: 'open'; session: Session; queries: QueryClient };

/** Each session has a cache of its own, so no answer outlives the key that it was given to. */
function newQueries(onRefusal: (error: Error) => void): QueryClient {
  const onError = (error: Error): void => {
    if (error instanceof UnauthenticatedError) onRefusal(error);
  };
  const queries: QueryClient = new QueryClient({
    queryCache: new QueryCache({ onError }),
    // A write that failed may have been applied in part.
    mutationCache: new MutationCache({ onError, onSettled: () => void queries.invalidateQueries() }),
    // The server may be on this machine, so being offline means nothing.
    defaultOptions: {
      queries: { retry: false, refetchOnWindowFocus: false, networkMode: 'always' },
      mutations: { networkMode: 'always' },
    },
  });
  return queries;
}

/** Shows its children once the server has accepted the tab's key, or needs none. */
export function Entrance({ children }: { children: ReactNode }): ReactNode {
  const [state, setState] = useState<State>({ is: 'opening' });

  const signOut = (error?: Error): void => {
    sessionStorage.removeItem(KEY_ITEM);
    setState({ is: 'asking', error });
  };
  const open = async (apiKey: string, wasTyped: boolean): Promise<void> => {
    try {
      const session = await openSession(apiKey);
      sessionStorage.setItem(KEY_ITEM, apiKey);
      setState({ is: 'open', session, queries: newQueries(signOut) });
    } catch (thrown) {
      const error = thrown as Error;
      if (wasTyped || error instanceof UnauthenticatedError) signOut(apiKey === '' ? undefined : error);
      else setState({ is: 'unreachable', error });
    }
  };
  const resume = (): void => void open(sessionStorage.getItem(KEY_ITEM) ?? '', false);
  useEffect(resume, []);

  if (state.is === 'open') {
    return (
      <QueryClientProvider client={state.queries}>
        <SessionContext value={{ ...state.session, signOut: () => signOut() }}>{children}</SessionContext>
      </QueryClientProvider>
    );
  }
  return (
    <main className="entrance">
      <Brand />
      {state.is === 'opening' && <Loading />}
      {state.is === 'unreachable' && <Problem error={state.error} retry={resume} />}
      {state.is === 'asking' && (
        <form
          className="card stack"
          onSubmit={(event) => {
            event.preventDefault();
            void open(textOf(new FormData(event.currentTarget), 'key').trim(), true);
          }}
        >
          <h1>Sign in</h1>
          <Field label="Key" hint="The admin key, an API key or a token. Only this tab keeps it.">
            <input name="key" type="password" autoComplete="off" required autoFocus />
          </Field>
          {state.error && <Problem error={state.error} />}
          <button className="primary">Sign in</button>
        </form>
      )}
    </main>
  );
}
