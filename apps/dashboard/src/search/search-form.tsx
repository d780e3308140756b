import type { Collection } from '@nearcast/client';
import type { ReactNode } from 'react';
import { SHARED } from '../api/session';
import { useDraft } from '../ui/address';
import { Field, optionsOf } from '../ui/form';
import { kindsFor, QUALITIES, type QueryKind, type Question, type Search, usesVectors } from './use-search';

const MOST_HITS = 1000;
const KINDS: Record<QueryKind, { option: string; label: string; example: string }> = {
  meaning: { option: 'Meaning', label: 'Words', example: 'A question or a phrase' },
  text: { option: 'Text', label: 'Words', example: 'Words in the text fields' },
  point: { option: 'Like a point', label: 'Point', example: 'The id of a point' },
  vector: { option: 'Vector', label: 'Values', example: '[0.12, -0.4, …]' },
};

interface Props {
  collection: Collection;
  search: Search;
  /** Leaves out the filter and the tenants. */
  isBrief?: boolean;
}

export function SearchForm({ collection, search: { question, ask }, isBrief }: Props): ReactNode {
  const [draft, setDraft] = useDraft(question);
  const bound = (
    name: keyof Question,
  ): { value: string; onChange(event: { target: { value: string } }): void } => ({
    value: draft[name],
    onChange: ({ target }) => setDraft({ ...draft, [name]: target.value }),
  });
  const { label, example } = KINDS[draft.by];
  return (
    <form
      className={isBrief ? 'search brief' : 'search card'}
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        ask(draft);
      }}
    >
      <div className="row">
        <Field label="Search by">
          <select {...bound('by')}>
            {kindsFor(collection).map((kind) => (
              <option key={kind} value={kind}>
                {KINDS[kind].option}
              </option>
            ))}
          </select>
        </Field>
        <Field label={label} wide>
          <input required placeholder={example} spellCheck={false} {...bound('query')} />
        </Field>
      </div>
      <div className="row">
        {!isBrief && (
          <Field label="Filter" wide>
            <input
              className="code"
              placeholder='{"year": {"$gte": 2020}}'
              spellCheck={false}
              {...bound('filter')}
            />
          </Field>
        )}
        {!isBrief && collection.multiTenant && (
          <Field label="Further tenants, one a line">
            <textarea rows={1} placeholder={SHARED} spellCheck={false} {...bound('also')} />
          </Field>
        )}
        <Field label="Quality">
          <select disabled={!usesVectors(draft.by, collection)} {...bound('quality')}>
            {optionsOf(QUALITIES)}
          </select>
        </Field>
        <Field label="Hits">
          <input type="number" min={1} max={MOST_HITS} required {...bound('k')} />
        </Field>
        <button className="primary">Search</button>
      </div>
    </form>
  );
}
