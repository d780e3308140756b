import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { useSession } from '../api/session';
import { Checkbox, Dialog, Field, textOf } from '../ui/form';
import { counted } from '../ui/format';
import { Loaded } from '../ui/states';

interface Props {
  name: string;
  onRestored: (outcome: string) => void;
  onClose: () => void;
}

export function RestoreDialog({ name, onRestored, onClose }: Props): ReactNode {
  const { db } = useSession();
  const [chosen, setChosen] = useState('');
  const query = useQuery({
    queryKey: ['backup', name],
    queryFn: ({ signal }) => db.backups.get(name, { signal }),
  });
  const run = async (form: FormData): Promise<void> => {
    const { collections, pointCount } = await db.backups.restore(name, {
      collections: chosen === '' ? [] : [chosen],
      newName: textOf(form, 'newName').trim(),
      tenant: textOf(form, 'tenant') || undefined,
      overwrite: form.has('overwrite'),
    });
    onRestored(`Restored ${counted(pointCount, 'point')} into ${collections.join(', ') || 'no collection'}.`);
  };
  const action = query.data && { label: 'Restore', isDestructive: true, run };
  return (
    <Dialog title={`Restore ${name}`} action={action} onClose={onClose}>
      <Loaded query={query}>
        {({ collections }) => (
          <>
            <Field label="Collection">
              <select value={chosen} onChange={({ target }) => setChosen(target.value)}>
                <option value="">All</option>
                {collections.map((one) => (
                  <option key={one.name} value={one.name}>
                    {one.name} ({counted(one.pointCount, 'point')})
                  </option>
                ))}
              </select>
            </Field>
            {chosen !== '' && (
              <Field label="New name" hint="Leave it empty to keep the name.">
                <input name="newName" autoComplete="off" />
              </Field>
            )}
            {collections.some((one) => one.name === chosen && one.tenantCount > 0) && (
              <Field label="Only this tenant" hint="Leave it empty for all.">
                <input name="tenant" autoComplete="off" />
              </Field>
            )}
            <Checkbox name="overwrite">Replace what exists. Its writes since the backup are lost.</Checkbox>
          </>
        )}
      </Loaded>
    </Dialog>
  );
}
