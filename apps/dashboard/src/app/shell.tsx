import type { ComponentType, ReactNode } from 'react';
import { Link, Redirect, useLocation } from 'wouter';
import { type Rights, useSession } from '../api/session';
import { BackupsView } from '../backups/backups-view';
import { ClusterView } from '../cluster/cluster-view';
import { CollectionsView } from '../collections/collections-view';
import { CrashGuard, Empty } from '../ui/states';
import { toggleTheme, useIsDark } from '../ui/theme';
import { Brand } from './brand';

interface View {
  /** The first segment of its addresses. */
  path: string;
  title: string;
  Content: ComponentType;
  isFor: (may: Rights) => boolean;
}

/** The first that a caller may see is the home page. */
const VIEWS: View[] = [
  { path: 'cluster', title: 'Cluster', Content: ClusterView, isFor: (may) => may.seeCluster },
  { path: 'collections', title: 'Collections', Content: CollectionsView, isFor: () => true },
  { path: 'backups', title: 'Backups', Content: BackupsView, isFor: (may) => may.manageBackups },
];

export function Shell(): ReactNode {
  const { may, caller, apiKey, signOut } = useSession();
  const [location] = useLocation();
  const isDark = useIsDark();
  const offered = VIEWS.filter((view) => view.isFor(may));
  const [, path = ''] = location.split('/');
  const current = VIEWS.find((view) => view.path === path);

  const content = (): ReactNode => {
    if (path === '') return <Redirect to={`/${offered[0]!.path}`} replace />;
    if (current === undefined) return <Empty title="There is no such page" />;
    if (!offered.includes(current))
      return <Empty title="This key does not reach this page">Sign in with another to see it.</Empty>;
    return <current.Content />;
  };
  return (
    <>
      <header className="top">
        <Brand />
        <nav aria-label="Main">
          {offered.map((view) => (
            <Link key={view.path} to={`/${view.path}`} aria-current={view === current ? 'page' : undefined}>
              {view.title}
            </Link>
          ))}
        </nav>
        <span className="caller muted clipped">
          {apiKey === '' ? 'No authentication' : [caller.role, caller.tenant || caller.name].join(' · ')}
        </span>
        <button className="quiet" onClick={toggleTheme}>
          {isDark ? 'Light' : 'Dark'} theme
        </button>
        {apiKey !== '' && (
          <button className="quiet" onClick={signOut}>
            Sign out
          </button>
        )}
      </header>
      <main className="stack">
        <CrashGuard key={path}>{content()}</CrashGuard>
      </main>
    </>
  );
}
