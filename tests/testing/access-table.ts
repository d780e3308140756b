/** What each RPC is expected to ask of its caller. It is written apart from the server's rules, to check them. */

export type Role = 'reader' | 'writer' | 'admin';

/** The narrowest credential that may call: any, one that may be of the request's tenant or collection, or neither. */
export type Reach = 'any' | 'own tenant' | 'own user' | 'any tenant' | 'own collection' | 'unlimited';

/** The request is about tenant alice of collection notes, and leaves both as they are. `allowed` is the code that a permitted call ends with. */
type Row = [role: Role, reach: Reach, request: Record<string, unknown>, allowed?: string];

const collection = 'notes';
const alice = { collection, tenant: 'alice' };
const search = { collection, tenants: ['alice', '$shared'], vector: [1, 0] };
const upsert = { ...alice, points: [{ id: 'a', vector: [1, 0] }] };
const remembered = { collection: 'memory', tenant: 'alice' };
/** A tenant that MuopDB's protocol can name, and its id in both encodings. */
const USER = '00000000-0000-0001-0000-00000000000a';
const user = { collection_name: collection, user_ids: [{ uuid: USER }, { high_id: 1, low_id: 10 }] };
const loop = { source: 'a', label: 'KNOWS', target: 'a' };
const absent = { name: 'absent' };

export const TABLE: Record<string, Row> = {
  Get: ['reader', 'own tenant', { ...alice, ids: ['a'] }],
  Count: ['reader', 'own tenant', alice],
  CountValues: ['reader', 'own tenant', { ...alice, path: 'owner' }],
  Scroll: ['reader', 'own tenant', alice],
  Sample: ['reader', 'own tenant', alice],
  Search: ['reader', 'own tenant', search],
  SearchBatch: ['reader', 'own tenant', { collection, searches: [search] }],
  SearchStream: ['reader', 'own tenant', search],
  GetTenant: ['reader', 'own tenant', alice],
  Upsert: ['writer', 'own tenant', upsert],
  UpsertStream: ['writer', 'own tenant', upsert],
  Update: ['writer', 'own tenant', upsert],
  Delete: ['writer', 'own tenant', { ...alice, ids: ['absent'] }],

  Query: ['reader', 'own tenant', { tenant: 'alice', query: `SELECT id FROM ${collection}` }],
  ListEdges: ['reader', 'own tenant', alice],
  GetDegrees: ['reader', 'own tenant', { ...alice, ids: ['a'] }],
  Traverse: ['reader', 'own tenant', { ...alice, starts: ['a'] }],
  SearchGraph: ['reader', 'own tenant', { collection, search }],
  AddEdges: ['writer', 'own tenant', { ...alice, edges: [{ ...loop, target: 'absent' }] }, 'NOT_FOUND'],
  RemoveEdges: ['writer', 'own tenant', { ...alice, edges: [loop] }],

  Recall: ['reader', 'own tenant', { ...remembered, query: 'tea', include_shared: true }],
  GetMemories: ['reader', 'own tenant', { ...remembered, ids: ['a'] }],
  ListMemories: ['reader', 'own tenant', remembered],
  ReadNote: ['reader', 'own tenant', { ...remembered, ...absent }, 'NOT_FOUND'],
  ListAudit: ['reader', 'own tenant', remembered],
  Remember: ['writer', 'own tenant', { ...remembered, memories: [{ text: 'Prefers tea' }] }],
  Reinforce: ['writer', 'own tenant', { ...remembered, id: 'absent', success: true }, 'NOT_FOUND'],
  WriteNote: ['writer', 'own tenant', { ...remembered, name: 'plan', text: 'Rest' }],
  Forget: ['writer', 'own tenant', { ...remembered, ids: ['absent'] }],

  GetCollection: ['reader', 'any tenant', { collection }],
  ListCollections: ['reader', 'any', {}],
  ListEmbedders: ['reader', 'any', {}],
  ListTenants: ['reader', 'own collection', { collection }],
  CreateCollection: ['admin', 'own collection', { name: collection, dimension: 2 }, 'ALREADY_EXISTS'],
  UpdateCollection: ['admin', 'own collection', { collection, default_ttl_seconds: 0 }],
  OptimizeCollection: ['admin', 'own collection', { collection }],
  DeleteCollection: ['admin', 'own collection', { collection: 'absent' }, 'NOT_FOUND'],
  UpdateTenant: ['admin', 'own collection', alice],
  DeleteTenant: ['admin', 'own collection', { collection, tenant: 'absent' }],

  'IndexServer.CreateCollection': [
    'admin',
    'own collection',
    { collection_name: collection },
    'ALREADY_EXISTS',
  ],
  'IndexServer.Search': ['reader', 'own user', { ...user, vector: [1, 0], params: { top_k: 1 } }],
  'IndexServer.TermSearch': ['reader', 'own user', { ...user, filter: { and: {} }, limit: 1 }],
  'IndexServer.Insert': ['writer', 'own user', user],
  'IndexServer.InsertPacked': ['writer', 'own user', user],
  'IndexServer.Remove': ['writer', 'own user', { ...user, doc_ids: [{ uuid: USER }] }],
  'IndexServer.Flush': ['writer', 'any tenant', { collection_name: collection }],

  GetCaller: ['reader', 'any', {}],
  ListKeys: ['admin', 'any', {}],
  CreateKey: [
    'admin',
    'own tenant',
    { role: 'reader', collections: [collection], tenant: 'alice', ttl_seconds: 60 },
  ],
  RevokeKey: ['admin', 'any', { id: '0123456789abcdef' }, 'NOT_FOUND'],

  GetCluster: ['reader', 'unlimited', {}],
  VerifyCluster: ['admin', 'unlimited', {}],
  PurgeCluster: ['admin', 'unlimited', {}],
  DrainNode: ['admin', 'unlimited', { node: 'absent' }, 'NOT_FOUND'],
  RemoveNode: ['admin', 'unlimited', { node: 'absent' }, 'NOT_FOUND'],
  ReshapeCluster: ['admin', 'unlimited', { shards: 1, dry_run: true }],
  PauseRebalancing: ['admin', 'unlimited', {}],
  ResumeRebalancing: ['admin', 'unlimited', {}],
  PlanRebalancing: ['admin', 'unlimited', {}],

  CreateBackup: [
    'admin',
    'unlimited',
    { name: 'scheduled-1', collections: [collection] },
    'INVALID_ARGUMENT',
  ],
  ListBackups: ['admin', 'unlimited', {}],
  GetBackup: ['admin', 'unlimited', absent, 'NOT_FOUND'],
  VerifyBackup: ['admin', 'unlimited', absent, 'NOT_FOUND'],
  DeleteBackup: ['admin', 'unlimited', absent, 'NOT_FOUND'],
  RestoreBackup: ['admin', 'unlimited', { ...absent, collections: [collection] }, 'NOT_FOUND'],
};

/** Each way to limit a credential, with the reaches that it then has. */
export const LIMITS: [name: string, limits: object, reaches: Reach[]][] = [
  ['without limits', {}, ['any', 'any tenant', 'own tenant', 'own user', 'own collection', 'unlimited']],
  [
    'of the collection',
    { collections: [collection, 'absent', 'memory'] },
    ['any', 'any tenant', 'own tenant', 'own user', 'own collection'],
  ],
  ['of another collection', { collections: ['docs'] }, ['any']],
  ['of the tenant', { tenant: 'alice' }, ['any', 'any tenant', 'own tenant']],
  ['of the user', { tenant: USER }, ['any', 'any tenant', 'own user']],
  ['of another tenant', { tenant: 'bob' }, ['any', 'any tenant']],
];
