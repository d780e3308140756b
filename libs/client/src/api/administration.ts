import { Binder } from '../calls/binder';
import type { Calls } from '../calls/calls';

/* eslint-disable @typescript-eslint/explicit-function-return-type -- The types follow from the .proto files. */

export function collectionsClient(calls: Calls) {
  const bind = new Binder(calls, {});
  return {
    /** Creates an empty collection. A name that is taken is an AlreadyExistsError. */
    create: bind.request('CollectionService.CreateCollection'),
    /** A collection's settings, its size, and the state of its indexing and routing. */
    get: bind.subject('CollectionService.GetCollection', 'collection'),
    /** Every collection, ordered by name. */
    list: bind.plain('CollectionService.ListCollections'),
    /** The embedders that a collection may name. */
    embedders: bind.plain('CollectionService.ListEmbedders'),
    /** Changes settings, and adds or drops indexes. */
    update: bind.subject('CollectionService.UpdateCollection', 'collection'),
    /** Drops a collection and all its points. */
    delete: bind.subject('CollectionService.DeleteCollection', 'collection'),
    /** Resolves when graphs, cells and calibration are up to date. All of it also happens unasked. */
    optimize: bind.subject('CollectionService.OptimizeCollection', 'collection'),
  };
}

export function clusterClient(calls: Calls) {
  const bind = new Binder(calls, {});
  return {
    /** The nodes, the shards with their replicas, and the jobs under way. */
    get: bind.plain('ClusterService.GetCluster'),
    /** Compares the replicas of every shard. */
    verify: bind.plain('ClusterService.VerifyCluster'),
    /** Removes all that was deleted, replaced or expired from every file. */
    purge: bind.plain('ClusterService.PurgeCluster'),
    /** Starts to move every replica off a node. */
    drainNode: bind.subject('ClusterService.DrainNode', 'node'),
    /** Starts to drain a node, and forgets it once it has no replica. */
    removeNode: bind.subject('ClusterService.RemoveNode', 'node'),
    /** Starts to change the number of shards or replicas. */
    reshape: bind.request('ClusterService.ReshapeCluster'),
    /** Lets the moves under way finish, and starts no others. */
    pauseRebalancing: bind.plain('ClusterService.PauseRebalancing'),
    /** Ends a pause. */
    resumeRebalancing: bind.plain('ClusterService.ResumeRebalancing'),
    /** What rebalancing would do from here. */
    planRebalancing: bind.plain('ClusterService.PlanRebalancing'),
  };
}

export function backupsClient(calls: Calls) {
  const bind = new Binder(calls, {});
  return {
    /** Writes one consistent cut, and resolves when it is stored. */
    create: bind.request('BackupService.CreateBackup'),
    /** Describes a backup and its collections. */
    get: bind.subject('BackupService.GetBackup', 'name'),
    /** Every backup in the server's place for them. */
    list: bind.plain('BackupService.ListBackups'),
    /** Reads every byte of a backup, and checks it. */
    verify: bind.subject('BackupService.VerifyBackup', 'name'),
    /** Restores a backup or a part of it, and resolves when that is in use. */
    restore: bind.subject('BackupService.RestoreBackup', 'name'),
    /** Deletes a backup in any state. */
    delete: bind.subject('BackupService.DeleteBackup', 'name'),
  };
}

export function keysClient(calls: Calls) {
  const bind = new Binder(calls, {});
  return {
    /** Makes an API key. Only this answer has its secret. */
    create: bind.request('KeyService.CreateKey'),
    /** The keys that have neither expired nor been revoked. */
    list: bind.plain('KeyService.ListKeys'),
    /** Ends the key of this id. */
    revoke: bind.subject('KeyService.RevokeKey', 'id'),
    /** What this client's own credential allows. */
    caller: bind.plain('KeyService.GetCaller'),
  };
}

export type CollectionsClient = ReturnType<typeof collectionsClient>;
export type ClusterClient = ReturnType<typeof clusterClient>;
export type BackupsClient = ReturnType<typeof backupsClient>;
export type KeysClient = ReturnType<typeof keysClient>;
