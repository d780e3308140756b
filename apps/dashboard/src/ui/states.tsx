import type { UseQueryResult } from '@tanstack/react-query';
import { Component, type ReactNode } from 'react';

export function Loading({ children = 'Loading…' }: { children?: ReactNode }): ReactNode {
  return (
    <p className="loading" role="status">
      {children}
    </p>
  );
}

export function Empty({ title, children }: { title: string; children?: ReactNode }): ReactNode {
  return (
    <div className="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Problem({ error, retry }: { error: Error; retry?: () => void }): ReactNode {
  return (
    <div className="notice bad" role="alert">
      <span>{error.message}</span>
      {retry && (
        <button type="button" onClick={retry}>
          Try again
        </button>
      )}
    </div>
  );
}

export function Success({ children }: { children: ReactNode }): ReactNode {
  return (
    <div className="notice good" role="status">
      {children}
    </div>
  );
}

/** After a failed refresh the last answer stays, under the error. */
export function Loaded<T>(props: { query: UseQueryResult<T>; children: (data: T) => ReactNode }): ReactNode {
  const { data, error, refetch } = props.query;
  if (data === undefined && error === null) return <Loading />;
  return (
    <>
      {error && <Problem error={error} retry={() => void refetch()} />}
      {data !== undefined && props.children(data)}
    </>
  );
}

/** Keeps the rest of the page when a view throws, as one does whose code an upgrade of the server has replaced. */
export class CrashGuard extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {};

  static getDerivedStateFromError(error: Error): { error: Error } {
    return { error };
  }

  override render(): ReactNode {
    const { error } = this.state;
    return error ? <Problem error={error} retry={() => location.reload()} /> : this.props.children;
  }
}
