import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useId } from 'react';
import { SHARED, useSession } from '../api/session';
import { useDraft } from '../ui/address';
import { Field } from '../ui/form';

interface Props {
  collection: string;
  tenant: string;
  onPick: (tenant: string) => void;
}

/** There may be millions, so it suggests the first few and takes any name. */
export function TenantPicker({ collection, tenant, onPick }: Props): ReactNode {
  const { db, may, caller } = useSession();
  const [draft, setDraft] = useDraft(tenant);
  const listId = useId();
  const { data } = useQuery({
    queryKey: ['first-tenants', collection],
    queryFn: ({ signal }) => db.collection(collection).tenants.listPage({}, { signal }),
    enabled: may.seeAllTenants,
  });
  const names = may.seeAllTenants ? (data?.tenants.map(({ name }) => name) ?? []) : [caller.tenant, SHARED];
  const options = names.map((name) => (
    <option key={name} value={name}>
      {name}
    </option>
  ));
  return (
    <form
      className="picker"
      onSubmit={(event) => {
        event.preventDefault();
        onPick(draft);
      }}
    >
      <Field label="Tenant">
        {may.seeAllTenants ? (
          <input list={listId} value={draft} required onChange={({ target }) => setDraft(target.value)} />
        ) : (
          <select value={tenant} onChange={({ target }) => onPick(target.value)}>
            {options}
          </select>
        )}
      </Field>
      {may.seeAllTenants && (
        <>
          <datalist id={listId}>{options}</datalist>
          <button>Open</button>
        </>
      )}
    </form>
  );
}
