import type { IndexType, Metric, Quantization } from '@nearcast/client';
import type { ReactNode } from 'react';
import { useSession } from '../api/session';
import { Checkbox, Dialog, Field, optionsOf, textOf } from '../ui/form';

const METRICS: Metric[] = ['cosine', 'euclidean', 'dot', 'hamming', 'jaccard'];
const INDEXES: IndexType[] = ['hnsw', 'flat', 'ivf'];
const QUANTIZATIONS: Quantization[] = ['int8', 'float32', 'binary', 'rabitq', 'product'];

export function CreateCollection({ onClose }: { onClose: () => void }): ReactNode {
  const { db } = useSession();
  const run = (form: FormData): Promise<unknown> =>
    db.collections.create({
      name: textOf(form, 'name').trim(),
      dimension: Number(textOf(form, 'dimension')),
      metric: textOf(form, 'metric') as Metric,
      index: { type: textOf(form, 'index') as IndexType },
      quantization: QUANTIZATIONS.find((one) => one === textOf(form, 'quantization')),
      textFields: textOf(form, 'text')
        .split(',')
        .map((path) => path.trim())
        .filter(Boolean),
      multiTenant: form.has('multiTenant'),
    });
  return (
    <Dialog title="New collection" action={{ label: 'Create', run }} onClose={onClose}>
      <Field label="Name">
        <input name="name" required autoComplete="off" />
      </Field>
      <div className="row">
        <Field label="Dimension">
          <input name="dimension" type="number" min={0} required />
        </Field>
        <Field label="Metric">
          <select name="metric">{optionsOf(METRICS)}</select>
        </Field>
        <Field label="Index">
          <select name="index">{optionsOf(INDEXES)}</select>
        </Field>
        <Field label="Quantization">
          <select name="quantization">{optionsOf(['default', ...QUANTIZATIONS])}</select>
        </Field>
      </div>
      <Field
        label="Text fields"
        hint="Fields of the payload to search by their words, with commas between them."
      >
        <input name="text" autoComplete="off" />
      </Field>
      <Checkbox name="multiTenant">Every point belongs to a tenant</Checkbox>
    </Dialog>
  );
}
