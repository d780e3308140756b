/** The small parts that views share. */
import type { ReactNode } from 'react';
import { paletteColour } from './palette';
import { useIsDark } from './theme';

export type Tone = 'good' | 'warn' | 'bad' | 'accent';

export function Badge({ tone, children }: { tone?: Tone | undefined; children: ReactNode }): ReactNode {
  return <span className={`badge ${tone ?? ''}`}>{children}</span>;
}

export function ShardName({ shard }: { shard: number }): ReactNode {
  return (
    <span className="shard">
      <i style={{ background: paletteColour(shard, useIsDark()) }} />
      Shard {shard}
    </span>
  );
}

/** A share from 0 to 1, with the figure that it stands for. */
export function Bar({
  share,
  shard,
  children,
}: {
  share: number;
  shard?: number;
  children: ReactNode;
}): ReactNode {
  const isDark = useIsDark();
  const background = shard === undefined ? undefined : paletteColour(shard, isDark);
  return (
    <span className="bar">
      <span aria-hidden>
        <i style={{ width: `${100 * Math.min(share || 0, 1)}%`, background }} />
      </span>
      {children}
    </span>
  );
}

export function PageTitle({ title, children }: { title: string; children?: ReactNode }): ReactNode {
  return (
    <header className="title">
      <title>{`${title} · Nearcast`}</title>
      <h1>{title}</h1>
      {children}
    </header>
  );
}

export function Card({
  title,
  note,
  children,
}: {
  title: string;
  note?: ReactNode;
  children: ReactNode;
}): ReactNode {
  return (
    <section className="card stack" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span className="muted">{note}</span>
      </header>
      {children}
    </section>
  );
}

export function Facts({ facts, large }: { facts: Record<string, ReactNode>; large?: boolean }): ReactNode {
  return (
    <dl className={large ? 'figures' : 'facts'}>
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
