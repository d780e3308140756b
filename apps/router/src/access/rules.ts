/** Who may call what. A method that is not listed here is denied to everyone. */
import type {
  Collection,
  CreateCollectionRequest,
  CreateKeyRequest,
  DeleteTenantRequest,
  Key,
  ListCollectionsResponse,
  RevokeKeyRequest,
  SearchBatchRequest,
  SearchGraphRequest,
  SearchRequest,
} from '@nearcast/proto';
import { isKeyId } from '../keys/key-text';
import { checkNamedCollection, checkUsers } from '../muopdb/limits';
import { denied, type Grant, type Role } from './caller';
import {
  checkCollection,
  checkQuery,
  checkRead,
  checkSearch,
  checkWrite,
  collectionFor,
  maySee,
} from './limits';

/** The rule of a stream is applied to the request of each item. */
export type Rule = {
  /** The least role. */
  role: Role;
  /** Makes it an administrative action, which is logged with these facts. */
  audit?(request: unknown, response: unknown): Record<string, unknown>;
} & (
  | { openTo: 'unlimited' }
  | {
      /** The narrowest credential that may call it: one that is limited to collections, or also to a tenant. */
      openTo: 'collections' | 'tenant';
      /** Throws if the request goes beyond a limited credential. */
      check(request: unknown, grant: Grant): void;
      /** Leaves out of the answer what a limited credential may not see. */
      narrow?(response: unknown, grant: Grant): unknown;
    }
);

/** Stands for any HTTP request that matches no route. */
export const NO_ROUTE = 'no route';

function fields(...names: string[]): (request: unknown) => Record<string, unknown> {
  return (request) => Object.fromEntries(names.map((name) => [name, (request as never)[name]]));
}

/** For a request that names no data, or whose service itself goes by the caller's limits. */
function namesNothing(): void {
  // There is nothing to compare with the limits.
}

const PUBLIC: Rule = { role: 'anyone', openTo: 'tenant', check: namesNothing };
const ANY_READER: Rule = { role: 'reader', openTo: 'tenant', check: namesNothing };
const READ: Rule = { role: 'reader', openTo: 'tenant', check: checkRead };
const WRITE: Rule = { role: 'writer', openTo: 'tenant', check: checkWrite };
const SEARCH: Rule = {
  role: 'reader',
  openTo: 'tenant',
  check: (request: SearchRequest, grant) => checkSearch(request, request.collection, grant),
};
const COLLECTION_ADMIN = { role: 'admin', openTo: 'collections', check: checkCollection } as const;
const KEY_ADMIN = { role: 'admin', openTo: 'tenant', check: namesNothing } as const;
const CLUSTER_ADMIN = { role: 'admin', openTo: 'unlimited' } as const;

export const RULES: ReadonlyMap<string, Rule> = new Map(
  Object.entries<Rule>({
    'GET /healthz': PUBLIC,
    'GET /readyz': PUBLIC,
    'GET /openapi.json': PUBLIC,
    // Only the dashboard's own files. It asks the API for every datum, with its user's credential.
    'GET /dashboard': PUBLIC,
    'GET /dashboard/*': PUBLIC,
    'GET /metrics': { role: 'monitor', openTo: 'unlimited' },
    // Each call that a tool makes passes its own rule.
    'POST /mcp': ANY_READER,
    'GET /mcp': ANY_READER,
    'DELETE /mcp': ANY_READER,
    [NO_ROUTE]: ANY_READER,
    'Health.Check': PUBLIC,
    'Health.List': PUBLIC,
    'Health.Watch': PUBLIC,
    'ServerReflection.ServerReflectionInfo': ANY_READER,

    'PointService.Get': READ,
    'PointService.Count': READ,
    'PointService.CountValues': READ,
    'PointService.Scroll': READ,
    'PointService.Sample': READ,
    'PointService.Search': SEARCH,
    'PointService.SearchStream': SEARCH,
    'PointService.SearchBatch': {
      ...SEARCH,
      check(batch: SearchBatchRequest, grant) {
        checkCollection(batch, grant);
        for (const search of batch.searches)
          checkSearch(search, search.collection || batch.collection, grant);
      },
    },
    'PointService.Upsert': WRITE,
    'PointService.UpsertStream': WRITE,
    'PointService.Update': WRITE,
    'PointService.Delete': WRITE,

    'GraphService.ListEdges': READ,
    'GraphService.GetDegrees': READ,
    'GraphService.Traverse': READ,
    'GraphService.SearchGraph': {
      ...SEARCH,
      check: ({ collection, search }: SearchGraphRequest, grant) =>
        checkSearch(search ?? { tenants: [] }, collection, grant),
    },
    'GraphService.AddEdges': WRITE,
    'GraphService.RemoveEdges': WRITE,

    'QueryService.Query': { ...READ, check: checkQuery },

    'CollectionService.GetCollection': {
      role: 'reader',
      openTo: 'tenant',
      check: checkCollection,
      narrow: (collection: Collection, grant) => collectionFor(collection, grant),
    },
    'CollectionService.ListCollections': {
      ...ANY_READER,
      narrow: ({ collections }: ListCollectionsResponse, grant) => ({
        collections: collections.filter((one) => maySee(one, grant)).map((one) => collectionFor(one, grant)),
      }),
    },
    'CollectionService.ListEmbedders': ANY_READER,
    'CollectionService.CreateCollection': {
      ...COLLECTION_ADMIN,
      check: ({ name }: CreateCollectionRequest, grant) => checkCollection({ collection: name }, grant),
      audit: ({ name }: CreateCollectionRequest) => ({ collection: name }),
    },
    'CollectionService.UpdateCollection': { ...COLLECTION_ADMIN, audit: fields('collection') },
    'CollectionService.DeleteCollection': { ...COLLECTION_ADMIN, audit: fields('collection') },
    'CollectionService.OptimizeCollection': { ...COLLECTION_ADMIN, audit: fields('collection') },

    'TenantService.GetTenant': READ,
    'TenantService.ListTenants': { role: 'reader', openTo: 'collections', check: checkCollection },
    // Both change a tenant's quota, so neither is open to the tenant itself.
    'TenantService.UpdateTenant': { ...COLLECTION_ADMIN, audit: fields('collection', 'tenant', 'quota') },
    'TenantService.DeleteTenant': {
      ...COLLECTION_ADMIN,
      check(request: DeleteTenantRequest, grant) {
        checkCollection(request, grant);
        if (request.purge) throw denied('purge runs on the whole cluster, and needs an admin without limits');
      },
      audit: fields('collection', 'tenant', 'purge'),
    },

    'MemoryService.Recall': READ,
    'MemoryService.GetMemories': READ,
    'MemoryService.ListMemories': READ,
    'MemoryService.ReadNote': READ,
    // The trail of `$shared` names other callers, so a tenant reads only its own.
    'MemoryService.ListAudit': { ...READ, check: checkWrite },
    'MemoryService.Remember': WRITE,
    'MemoryService.Reinforce': WRITE,
    'MemoryService.WriteNote': WRITE,
    'MemoryService.Forget': WRITE,

    'KeyService.GetCaller': ANY_READER,
    'KeyService.ListKeys': KEY_ADMIN,
    'KeyService.CreateKey': {
      ...KEY_ADMIN,
      audit: (request: CreateKeyRequest, key: Key | undefined) => ({
        key: key?.id,
        ...fields('name', 'role', 'collections', 'tenant', 'ttlSeconds')(request),
      }),
    },
    'KeyService.RevokeKey': {
      ...KEY_ADMIN,
      // Anything else may be the key itself, sent by mistake.
      audit: ({ id }: RevokeKeyRequest) => ({ key: isKeyId(id) ? id : undefined }),
    },

    'IndexServer.Search': { ...READ, check: checkUsers },
    'IndexServer.TermSearch': { ...READ, check: checkUsers },
    'IndexServer.Insert': { ...WRITE, check: checkUsers },
    'IndexServer.InsertPacked': { ...WRITE, check: checkUsers },
    'IndexServer.Remove': { ...WRITE, check: checkUsers },
    'IndexServer.Flush': { ...WRITE, check: checkNamedCollection },
    'IndexServer.CreateCollection': {
      ...COLLECTION_ADMIN,
      check: checkNamedCollection,
      audit: ({ collectionName }: { collectionName: string }) => ({ collection: collectionName }),
    },

    // Jobs name collections and tenants, and sizes take in all of them.
    'ClusterService.GetCluster': { role: 'reader', openTo: 'unlimited' },
    'ClusterService.PlanRebalancing': CLUSTER_ADMIN,
    'ClusterService.VerifyCluster': { ...CLUSTER_ADMIN, audit: fields('deep', 'repair') },
    'ClusterService.PurgeCluster': { ...CLUSTER_ADMIN, audit: fields() },
    'ClusterService.DrainNode': { ...CLUSTER_ADMIN, audit: fields('node', 'cancel', 'dryRun') },
    'ClusterService.RemoveNode': { ...CLUSTER_ADMIN, audit: fields('node', 'dryRun') },
    'ClusterService.ReshapeCluster': { ...CLUSTER_ADMIN, audit: fields('shards', 'replicas', 'dryRun') },
    'ClusterService.PauseRebalancing': { ...CLUSTER_ADMIN, audit: fields() },
    'ClusterService.ResumeRebalancing': { ...CLUSTER_ADMIN, audit: fields() },

    // A name in a backup need not be today's collection of that name, or even this cluster's.
    'BackupService.ListBackups': CLUSTER_ADMIN,
    'BackupService.GetBackup': CLUSTER_ADMIN,
    'BackupService.VerifyBackup': CLUSTER_ADMIN,
    'BackupService.CreateBackup': { ...CLUSTER_ADMIN, audit: fields('name', 'collections') },
    'BackupService.DeleteBackup': { ...CLUSTER_ADMIN, audit: fields('name') },
    'BackupService.RestoreBackup': {
      ...CLUSTER_ADMIN,
      audit: fields('name', 'collections', 'newName', 'tenant', 'overwrite'),
    },
  }),
);
