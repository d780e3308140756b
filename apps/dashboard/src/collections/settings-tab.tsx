import type { Collection } from '@nearcast/client';
import { useQueryClient } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { useLocation } from 'wouter';
import { useSession } from '../api/session';
import { ConfirmDelete, Field, textOf } from '../ui/form';
import { count, counted } from '../ui/format';
import { Bar, Card, Facts, ShardName } from '../ui/marks';
import { Table } from '../ui/table';
import type { Scope } from './scope';

function factsOf(collection: Collection): Record<string, ReactNode> {
  const { index, textFields, payloadIndexes, defaultTtlSeconds, recall } = collection;
  const listed = (items: string[]): string => items.join(', ') || 'None';
  const qualities = ['fast', 'balanced', 'accurate'] as const;
  return {
    Dimension: count(collection.dimension),
    Metric: collection.metric,
    Index: index?.type,
    Quantization: collection.quantization,
    Tenants: collection.multiTenant ? 'Every point has one' : 'None',
    Embedder: collection.embedder ? `${collection.embedder.name}, ${collection.embedder.model}` : 'None',
    'Text fields': listed(textFields.map(({ path, language }) => `${path} (${language})`)),
    'Payload indexes': listed(payloadIndexes.map(({ path, type = '' }) => `${path} (${type})`)),
    'Points expire':
      defaultTtlSeconds === 0 ? 'Only if told to' : `After ${counted(defaultTtlSeconds, 'second')}`,
    ...(recall && {
      'Measured recall': listed(qualities.map((name) => `${name} ${recall[name].toFixed(3)}`)),
    }),
  };
}

export function SettingsTab({ collection }: Scope): ReactNode {
  const { may } = useSession();
  const { shards } = collection;
  const most = Math.max(...shards.map((shard) => shard.copyCount));
  return (
    <>
      <div className="columns">
        <Card title="Settings">
          <Facts facts={factsOf(collection)} />
        </Card>
        {shards.length > 0 && (
          <Card title="Points by shard" note="Records are placed by id, and searchable copies by vector">
            <Table
              label="Shards"
              rows={shards}
              keyOf={(shard) => shard.id}
              columns={[
                { title: 'Shard', cell: ({ id }) => <ShardName shard={id} /> },
                {
                  title: 'Searchable',
                  cell: ({ id, copyCount }) => (
                    <Bar share={copyCount / most} shard={id}>
                      {count(copyCount)}
                    </Bar>
                  ),
                },
                { title: 'Records', kind: 'number', cell: (shard) => count(shard.recordCount) },
                { title: 'Not yet indexed', kind: 'number', cell: (shard) => count(shard.unindexedCount) },
              ]}
            />
          </Card>
        )}
      </div>
      {may.manageCollections && <DeleteCollection collection={collection} />}
    </>
  );
}

function DeleteCollection({ collection: { name, pointCount } }: { collection: Collection }): ReactNode {
  const { db } = useSession();
  const queries = useQueryClient();
  const [, navigate] = useLocation();
  const [isAsking, setAsking] = useState(false);
  const run = async (form: FormData): Promise<void> => {
    if (textOf(form, 'name') !== name) throw new Error(`That is not "${name}", so nothing was deleted`);
    await db.collections.delete(name);
    queries.removeQueries({ predicate: ({ queryKey }) => queryKey[1] === name });
    navigate('/collections');
  };
  return (
    <div>
      <button className="danger" onClick={() => setAsking(true)}>
        Delete collection
      </button>
      {isAsking && (
        <ConfirmDelete what="this collection" run={run} onClose={() => setAsking(false)}>
          <p>
            <code>{name}</code> will be gone for good, with its {counted(pointCount, 'point')}.
          </p>
          <Field label="Type its name to confirm">
            <input name="name" required autoComplete="off" />
          </Field>
        </ConfirmDelete>
      )}
    </div>
  );
}
