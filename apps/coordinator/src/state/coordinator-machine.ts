import { Changes, type ReplicaState, Status, StatusError } from '@nearcast/platform';
import { CellMapRecord, CoordinatorCommand } from '@nearcast/proto/internal';
import type { Command, StateMachine } from '@nearcast/raft';
import { applyBackupCommand } from '../backups/backup-rules';
import { changeKeys } from '../keys/key-rules';
import { changeRestore } from '../restores/restore-rules';
import { changeCatalog, type Verdict } from './catalog-rules';
import { cellMapKey, type ClusterState, Editor, loadClusterState } from './cluster-state';
import { advanceMove, beginMove } from './move-rules';
import { applySlotMove } from './slot-rules';
import { alignShards, changeShapeOnce, finishReshape, splitShards, stageShards } from './shape-rules';
import {
  foundShards,
  giveUpReplica,
  moveReplicas,
  rebuildReplicas,
  registerNode,
  replaceNode,
  settleReplicas,
} from './topology-rules';

/** The coordinators' replicated state as Raft drives it. */
export class CoordinatorMachine implements StateMachine<Verdict> {
  readonly changes = new Changes();

  private constructor(
    private readonly replica: ReplicaState,
    public state: ClusterState,
  ) {}

  static async open(replica: ReplicaState, clusterId: string): Promise<CoordinatorMachine> {
    return new CoordinatorMachine(replica, await loadClusterState(replica, clusterId));
  }

  get appliedIndex(): number {
    return this.replica.appliedIndex;
  }

  async apply(commands: readonly Command[], throughIndex: number): Promise<Verdict[]> {
    const transaction = this.replica.begin();
    const verdicts: Verdict[] = [];
    let { state } = this;
    for (const { index, data } of commands) {
      const editor = new Editor(state, transaction, this.replica.rows, index);
      verdicts.push(await applyCommand(editor, CoordinatorCommand.decode(data)));
      state = editor.state;
    }
    await this.replica.commit(transaction, throughIndex);
    this.publish(state);
    return verdicts;
  }

  openSnapshot(): ReturnType<StateMachine<Verdict>['openSnapshot']> {
    return this.replica.openSnapshot();
  }

  async installSnapshot(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    await this.replica.clearOtherGenerations();
    await this.replica.installSnapshot(index, chunks);
    this.publish(await loadClusterState(this.replica, this.state.topology.clusterId));
  }

  async cellMap(collection: number, epoch: number): Promise<CellMapRecord> {
    const value = await this.replica.store.get(cellMapKey(this.replica.rows, collection, epoch));
    if (value === undefined) throw new StatusError(Status.UNAVAILABLE, 'a cell map has just been replaced');
    return CellMapRecord.decode(value);
  }

  private publish(state: ClusterState): void {
    this.state = state;
    this.changes.announce();
  }
}

async function applyCommand(editor: Editor, { timeMs, kind }: CoordinatorCommand): Promise<Verdict> {
  switch (kind?.case) {
    case 'createCollection':
    case 'updateCollection':
    case 'deleteCollection':
      return changeCatalog(editor, kind, timeMs);
    case 'addKey':
    case 'removeKey':
      return changeKeys(editor, kind, timeMs);
    case 'restore':
      return changeRestore(editor, kind.value, timeMs);
    case 'beginMove':
      beginMove(editor, kind.value);
      break;
    case 'advanceMove':
      advanceMove(editor, kind.value);
      break;
    case 'slotMove':
      applySlotMove(editor, kind.value);
      break;
    case 'registerNode':
      registerNode(editor, kind.value);
      break;
    case 'foundShards':
      foundShards(editor, kind.value);
      break;
    case 'replaceNode':
      replaceNode(editor, kind.value);
      break;
    case 'settleReplicas':
      settleReplicas(editor, kind.value);
      break;
    case 'rebuildReplicas':
      rebuildReplicas(editor, kind.value);
      break;
    case 'changeShape':
      return changeShapeOnce(editor, kind.value, timeMs);
    case 'moveReplicas':
      moveReplicas(editor, kind.value);
      break;
    case 'giveUpReplica':
      giveUpReplica(editor, kind.value);
      break;
    case 'alignShards':
      alignShards(editor, kind.value);
      break;
    case 'splitShards':
      splitShards(editor, kind.value);
      break;
    case 'stageShards':
      stageShards(editor, kind.value);
      break;
    case 'finishReshape':
      finishReshape(editor, kind.value);
      break;
    case 'startPurge':
      editor.setPurge({ requested: editor.revision });
      break;
    case 'finishPurge':
      editor.setPurge({ finished: Math.max(kind.value, editor.state.purge.finished) });
      break;
    case 'backup':
      return applyBackupCommand(editor, kind.value, timeMs);
    case undefined:
      throw new Error(
        `log entry ${editor.revision} is of a kind that this version does not know; upgrade it`,
      );
  }
  return {};
}
