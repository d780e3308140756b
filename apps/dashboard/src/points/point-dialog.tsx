import { AbortedError, type CollectionClient, type Point } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { useSession } from '../api/session';
import { parseObject, parseVector, vectorText } from '../api/typed-input';
import type { Scope } from '../collections/scope';
import { Dialog, Field, textOf } from '../ui/form';
import { counted } from '../ui/format';
import { Facts } from '../ui/marks';
import { Loaded } from '../ui/states';

export async function readPoint(points: CollectionClient, id: string, signal?: AbortSignal): Promise<Point> {
  const [point] = (await points.get([id], { withVector: true, signal })).points;
  if (point === undefined) throw new Error(`There is no point "${id}"`);
  return point;
}

/** A merge patch cannot store a null, so the point is written whole, with what is left of its life by now. */
async function save(points: CollectionClient, { id, version }: Point, form: FormData): Promise<void> {
  const payload = parseObject('The payload', textOf(form, 'payload'));
  const vector = parseVector(textOf(form, 'vector'));
  const { sparse, ttlSeconds } = await readPoint(points, id);
  try {
    await points.upsert([
      { id, ...(vector.length > 0 && { vector }), payload, sparse, ttlSeconds, ifVersion: version },
    ]);
  } catch (cause) {
    if (!(cause instanceof AbortedError)) throw cause;
    throw new Error('The point has changed since you opened it, so nothing was saved. Open it again.', {
      cause,
    });
  }
}

export function PointDialog(props: Scope & { id: string; onClose: () => void }): ReactNode {
  const { collection, tenant, points, id, onClose } = props;
  const mayWrite = useSession().may.write(tenant);
  const query = useQuery({
    queryKey: ['edited-point', collection.name, tenant, id],
    queryFn: ({ signal }) => readPoint(points, id, signal),
    // A refresh would put a newer version behind the text that is being edited.
    staleTime: 'static',
    gcTime: 0,
  });
  const { data } = query;
  const action =
    mayWrite && data ? { label: 'Save', run: (form: FormData) => save(points, data, form) } : undefined;
  const text = { className: 'code', readOnly: !mayWrite, spellCheck: false };
  return (
    <Dialog title={id} action={action} onClose={onClose}>
      <Loaded query={query}>
        {({ version, ttlSeconds, sparse, payload, vector }) => (
          <>
            <Facts
              facts={{
                Version: version,
                Expires: ttlSeconds === 0 ? 'Never' : `In ${counted(ttlSeconds, 'second')}`,
                'Sparse vectors': Object.keys(sparse).join(', ') || 'None',
              }}
            />
            <Field label="Payload">
              <textarea name="payload" rows={10} {...text} defaultValue={JSON.stringify(payload, null, 2)} />
            </Field>
            {vector.length > 0 && (
              <Field label="Vector" hint={collection.embedder && 'Clear it to have the text embedded again.'}>
                <textarea name="vector" rows={3} {...text} defaultValue={vectorText(vector)} />
              </Field>
            )}
          </>
        )}
      </Loaded>
    </Dialog>
  );
}
