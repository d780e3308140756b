/** What admission needs to know of an RPC. One that is not named here is `other`, and is expected to be brief. */

export type Kind = 'read' | 'write' | 'other';

const KINDS = new Map<string, Kind>([
  ['GraphService.AddEdges', 'write'],
  ['GraphService.GetDegrees', 'read'],
  ['GraphService.ListEdges', 'read'],
  ['GraphService.SearchGraph', 'read'],
  ['GraphService.Traverse', 'read'],
  ['MemoryService.GetMemories', 'read'],
  ['MemoryService.ListAudit', 'read'],
  ['MemoryService.ListMemories', 'read'],
  ['MemoryService.ReadNote', 'read'],
  ['MemoryService.Recall', 'read'],
  ['MemoryService.Reinforce', 'write'],
  ['MemoryService.Remember', 'write'],
  ['MemoryService.WriteNote', 'write'],
  ['IndexServer.Search', 'read'],
  ['IndexServer.TermSearch', 'read'],
  ['IndexServer.Insert', 'write'],
  ['IndexServer.InsertPacked', 'write'],
  ['PointService.Get', 'read'],
  ['PointService.Count', 'read'],
  ['PointService.CountValues', 'read'],
  ['PointService.Scroll', 'read'],
  ['PointService.Sample', 'read'],
  ['PointService.Search', 'read'],
  ['PointService.SearchBatch', 'read'],
  ['PointService.Upsert', 'write'],
  ['PointService.Update', 'write'],
  ['QueryService.Query', 'read'],
]);

/** These take as long as the data is large. */
const JOBS = new Set([
  'BackupService.CreateBackup',
  'BackupService.DeleteBackup',
  'BackupService.RestoreBackup',
  'BackupService.VerifyBackup',
  'ClusterService.DrainNode',
  'ClusterService.PurgeCluster',
  'ClusterService.RemoveNode',
  'ClusterService.ReshapeCluster',
  'ClusterService.VerifyCluster',
  'CollectionService.OptimizeCollection',
  'MemoryService.Forget',
  'PointService.Delete',
  'TenantService.DeleteTenant',
]);

/** Deletes are `other`, so that they never queue behind the writes for which they would make room. */
export function kindOf(method: string): Kind {
  return KINDS.get(method) ?? 'other';
}

export function isJob(method: string): boolean {
  return JOBS.has(method);
}
