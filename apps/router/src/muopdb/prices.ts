/** MuopDB's requests as the rate limits see them: each costs what the calls that it stands for would. */
import type { InsertPackedRequest, InsertRequest, RemoveRequest } from '@nearcast/proto/muopdb';
import type { Priced, Pricing } from '../admission/rate-limits';
import { MAX_USERS, PACKED_ID_BYTES, uuidOf } from './ids';
import type { OfUsers } from './limits';

/** The request has not been validated yet. */
function tenantsOf({ userIds }: OfUsers): string[] {
  return userIds.length > MAX_USERS ? [] : [...new Set(userIds.flatMap((id) => uuidOf(id) ?? []))];
}

function perUser(request: OfUsers, documents: number): Priced {
  const searches = tenantsOf(request).map((tenant) => ({ tenant, ids: { length: documents } }));
  return { collection: request.collectionName, searches };
}

const perDocument = (request: InsertRequest | RemoveRequest): Priced =>
  perUser(request, request.docIds.length);

export const PRICES: ReadonlyMap<string, Pricing> = new Map(
  Object.entries<Pricing>({
    'IndexServer.Search': (request: OfUsers) => perUser(request, 1),
    'IndexServer.TermSearch': (request: OfUsers) => perUser(request, 1),
    'IndexServer.Insert': perDocument,
    'IndexServer.Remove': perDocument,
    'IndexServer.InsertPacked': (request: InsertPackedRequest) =>
      perUser(request, Math.floor(request.docIds.length / PACKED_ID_BYTES)),
  }),
);
