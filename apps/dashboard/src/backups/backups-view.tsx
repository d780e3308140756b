import type { Backup, BackupState } from '@nearcast/client';
import { useMutation, useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { useSession } from '../api/session';
import { ConfirmDelete, Dialog, Field, textOf } from '../ui/form';
import { bytes, count } from '../ui/format';
import { Badge, PageTitle, type Tone } from '../ui/marks';
import { Empty, Loaded, Loading, Problem, Success } from '../ui/states';
import { type Column, Table } from '../ui/table';
import { RestoreDialog } from './restore-dialog';

const REFRESH_MS = 5000;
const TONES: Record<BackupState, Tone> = {
  complete: 'good',
  running: 'accent',
  unfinished: 'warn',
  unreadable: 'bad',
};

/** Only a complete backup has figures. */
function figure(title: string, text: (backup: Backup) => string): Column<Backup> {
  return { title, kind: 'number', cell: (backup) => (backup.state === 'complete' ? text(backup) : '–') };
}

function stateOf({ state = 'unreadable', scheduled, encrypted, error }: Backup): ReactNode {
  return (
    <span className="row tight">
      <Badge tone={TONES[state]}>{state}</Badge>
      {scheduled && <Badge>scheduled</Badge>}
      {encrypted && <Badge>encrypted</Badge>}
      {error}
    </span>
  );
}

export function BackupsView(): ReactNode {
  const { db } = useSession();
  const [dialog, setDialog] = useState<{ to: 'create' | 'restore' | 'delete'; name: string }>();
  const [outcome, setOutcome] = useState<string>();
  const query = useQuery({
    queryKey: ['backups'],
    queryFn: ({ signal }) => db.backups.list({ signal }),
    refetchInterval: REFRESH_MS,
  });
  const verification = useMutation({
    async mutationFn(name: string) {
      setOutcome(undefined);
      const { intact, problem } = await db.backups.verify(name);
      if (!intact) throw new Error(`Backup ${name} is damaged: ${problem}`);
      setOutcome(`Backup ${name} is intact.`);
    },
  });
  const open = (to: 'create' | 'restore' | 'delete', name: string): void => {
    setOutcome(undefined);
    verification.reset();
    setDialog({ to, name });
  };
  const close = (): void => setDialog(undefined);
  const actionsOf = ({ name, state }: Backup): ReactNode => (
    <>
      {state === 'complete' && (
        <>
          <button
            className="quiet"
            disabled={verification.isPending}
            onClick={() => verification.mutate(name)}
          >
            Verify
          </button>
          <button className="quiet" onClick={() => open('restore', name)}>
            Restore
          </button>
        </>
      )}
      <button className="quiet" onClick={() => open('delete', name)}>
        Delete
      </button>
    </>
  );
  const nameByTime = (): string => new Date().toISOString().slice(0, 19).replace(/[T:]/g, '-');
  return (
    <>
      <PageTitle title="Backups">
        <button className="primary last" onClick={() => open('create', nameByTime())}>
          New backup
        </button>
      </PageTitle>
      {verification.isPending && <Loading>Reading every byte of {verification.variables}…</Loading>}
      {verification.error && <Problem error={verification.error} />}
      {outcome && <Success>{outcome}</Success>}
      <Loaded query={query}>
        {({ backups }) =>
          backups.length === 0 ? (
            <Empty title="No backups">
              A backup is one consistent cut of the cluster, taken while it serves.
            </Empty>
          ) : (
            <Table
              label="Backups"
              rows={backups.toReversed()}
              keyOf={(backup) => backup.name}
              columns={[
                { title: 'Name', kind: 'name', cell: (backup) => backup.name },
                { title: 'State', cell: stateOf },
                figure('Taken', (backup) => new Date(backup.time).toLocaleString()),
                figure('Collections', (backup) => count(backup.collectionCount)),
                figure('Points', (backup) => count(backup.pointCount)),
                figure('Size', (backup) => bytes(backup.bytes)),
                { title: 'Actions', kind: 'actions', cell: actionsOf },
              ]}
            />
          )
        }
      </Loaded>
      {dialog?.to === 'create' && (
        <Dialog
          title="New backup"
          action={{
            label: 'Back up',
            run: (form) => db.backups.create({ name: textOf(form, 'name').trim() }),
          }}
          onClose={close}
        >
          <Field label="Name" hint="It holds every collection, and goes on if you leave this page.">
            <input name="name" required defaultValue={dialog.name} />
          </Field>
        </Dialog>
      )}
      {dialog?.to === 'restore' && (
        <RestoreDialog name={dialog.name} onRestored={setOutcome} onClose={close} />
      )}
      {dialog?.to === 'delete' && (
        <ConfirmDelete what="this backup" run={() => db.backups.delete(dialog.name)} onClose={close}>
          <p>
            The files of <code>{dialog.name}</code> will be gone for good.
          </p>
        </ConfirmDelete>
      )}
    </>
  );
}
