import { useQuery } from '@tanstack/react-query';
import { type KeyboardEvent, type ReactNode, useEffect, useRef } from 'react';
import type { Scope } from '../collections/scope';
import { useDraft } from '../ui/address';
import { Field } from '../ui/form';
import { examplesFor } from './examples';
import { Mistake } from './mistake';
import type { Statement } from './use-statement';

export function QueryForm({ scope, statement }: { scope: Scope; statement: Statement }): ReactNode {
  const { collection, tenant, points } = scope;
  const { question, answer, ask } = statement;
  const [draft, setDraft] = useDraft(question);
  const editor = useRef<HTMLTextAreaElement>(null);
  const { data: first, isPending } = useQuery({
    queryKey: ['first-point', collection.name, tenant],
    queryFn: ({ signal }) => points.scrollPage({ limit: 1, withVector: true }, { signal }),
  });

  const error = answer?.error;
  useEffect(() => {
    // The user may have typed on meanwhile.
    if (!(error instanceof Mistake) || editor.current?.value !== question.statement) return;
    editor.current.setSelectionRange(error.start, error.end);
    editor.current.focus();
  }, [error, question.statement]);

  const runOnShortcut = (event: KeyboardEvent<HTMLFormElement>): void => {
    if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    event.currentTarget.requestSubmit();
  };
  return (
    <form
      className="query card"
      onKeyDown={runOnShortcut}
      onSubmit={(event) => {
        event.preventDefault();
        ask(draft, event.nativeEvent.submitter?.dataset.mode === 'explain' ? 'explain' : 'run');
      }}
    >
      <Field
        label="Statement"
        hint="A SELECT from this collection, or a MATCH on it. Ctrl+Enter or ⌘+Enter runs it."
      >
        <textarea
          ref={editor}
          className="code"
          rows={6}
          required
          spellCheck={false}
          autoCapitalize="off"
          value={draft.statement}
          onChange={({ target }) => setDraft({ ...draft, statement: target.value })}
        />
      </Field>
      <Field label="Parameters" hint="The value of each $name, as JSON.">
        <textarea
          className="code"
          rows={6}
          placeholder='{"year": 2020}'
          spellCheck={false}
          autoCapitalize="off"
          value={draft.params}
          onChange={({ target }) => setDraft({ ...draft, params: target.value })}
        />
      </Field>
      <div className="row">
        <div className="row tight" role="group" aria-label="Examples">
          <small>Examples</small>
          {!isPending &&
            examplesFor(collection, first?.points[0]).map(({ title, ...example }) => (
              <button
                key={title}
                type="button"
                className="quiet"
                onClick={() => {
                  setDraft(example);
                  editor.current?.focus();
                }}
              >
                {title}
              </button>
            ))}
        </div>
        <button className="last" data-mode="explain">
          Explain
        </button>
        <button className="primary">Run</button>
      </div>
    </form>
  );
}
