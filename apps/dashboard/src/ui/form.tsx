import { useMutation } from '@tanstack/react-query';
import { cloneElement, type ReactElement, type ReactNode, useEffect, useId, useRef } from 'react';
import { Problem } from './states';

export function textOf(form: FormData, name: string): string {
  const value = form.get(name);
  return typeof value === 'string' ? value : '';
}

interface FieldProps {
  label: string;
  hint?: string;
  wide?: boolean;
  children: ReactElement<{ id: string; 'aria-describedby': string | undefined }>;
}

export function Field({ label, hint, wide, children }: FieldProps): ReactNode {
  const id = useId();
  return (
    <div className={wide ? 'field wide' : 'field'}>
      <label htmlFor={id}>{label}</label>
      {cloneElement(children, { id, 'aria-describedby': hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Checkbox({ name, children }: { name: string; children: ReactNode }): ReactNode {
  return (
    <label className="checkbox">
      <input type="checkbox" name={name} />
      {children}
    </label>
  );
}

export function optionsOf(values: readonly string[]): ReactNode {
  return values.map((value) => <option key={value}>{value}</option>);
}

interface DialogProps {
  title: string;
  /** Without it the dialog only shows something. */
  action?: { label: string; isDestructive?: boolean; run: (form: FormData) => Promise<unknown> } | undefined;
  /** Also called when the action has succeeded. */
  onClose: () => void;
  children: ReactNode;
}

/** Modal while it is mounted. If its action fails, it stays open with the error and all that was typed. */
export function Dialog({ title, action, onClose, children }: DialogProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  const close = (): void => dialog.current?.close();
  const { mutate, isPending, error } = useMutation({
    mutationFn: async (form: FormData) => action?.run(form),
    onSuccess: close,
  });
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-labelledby={titleId} onClose={onClose}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          mutate(new FormData(event.currentTarget));
        }}
      >
        <h2 id={titleId}>{title}</h2>
        {children}
        {error && <Problem error={error} />}
        <footer>
          <button type="button" onClick={close}>
            {action && !isPending ? 'Cancel' : 'Close'}
          </button>
          {action && (
            <button className={action.isDestructive ? 'danger' : 'primary'} disabled={isPending}>
              {isPending ? 'Working…' : action.label}
            </button>
          )}
        </footer>
      </form>
    </dialog>
  );
}

interface DeleteProps extends Pick<DialogProps, 'onClose' | 'children'> {
  what: string;
  run: (form: FormData) => Promise<unknown>;
}

export function ConfirmDelete({ what, run, ...rest }: DeleteProps): ReactNode {
  return (
    <Dialog title={`Delete ${what}?`} action={{ label: 'Delete', isDestructive: true, run }} {...rest} />
  );
}
