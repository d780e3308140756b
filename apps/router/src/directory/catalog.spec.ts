import type { CollectionSpec, Topology, WatchRequest, WatchResponse } from '@nearcast/proto/internal';
import fc from 'fast-check';
import { collectionSpec } from '../testing/specs';
import { Catalog } from './catalog';

function topology(clusterId: string): Topology {
  return { ...Catalog.EMPTY.topology, clusterId, revision: 1 };
}

function answer(
  clusterId: string,
  revision: number,
  specs: CollectionSpec[],
  request: WatchRequest,
): WatchResponse {
  const same = request.clusterId === clusterId;
  const baseRevision = same ? request.catalogRevision : 0;
  const changed = specs.filter((spec) => spec.revision > baseRevision);
  return {
    topology: same ? undefined : topology(clusterId),
    catalog: { baseRevision, revision, changed, liveIds: specs.map((spec) => spec.id) },
  };
}

describe('Catalog', () => {
  it('always equals a state that the coordinator had, and never goes back, however answers are reordered', () => {
    const steps = fc.array(
      fc.tuple(fc.constantFrom('create', 'change', 'drop', 'ask', 'deliver'), fc.nat(2)),
      {
        minLength: 30,
        maxLength: 80,
      },
    );
    fc.assert(
      fc.property(steps, (script) => {
        const history = [new Map<string, CollectionSpec>()];
        const onTheWay: [WatchRequest, WatchResponse][] = [];
        let catalog = Catalog.EMPTY;
        for (const [step, choice] of script) {
          const truth = new Map(history.at(-1));
          const name = `c${choice}`;
          if (step === 'ask') {
            const request = catalog.watchRequest(0);
            onTheWay.push([request, answer('x', history.length - 1, [...truth.values()], request)]);
          } else if (step === 'deliver') {
            for (const [request, response] of onTheWay.splice(-1 - choice, 1)) {
              const expected = Math.max(catalog.revision, response.catalog!.revision);
              catalog = catalog.after(request, response);
              expect(catalog.collections).toEqual(history[expected]);
            }
          } else {
            const id = step === 'change' ? truth.get(name)?.id : undefined;
            if (step === 'drop') truth.delete(name);
            else truth.set(name, collectionSpec(id ?? history.length, name, history.length));
            history.push(truth);
          }
        }
      }),
      { seed: 1 },
    );
  });

  it('starts over with another cluster, and ignores a late answer of the old one', () => {
    const first = Catalog.EMPTY.watchRequest(0);
    const fromOld = answer('old', 9, [collectionSpec(9, 'before')], first);
    const old = Catalog.EMPTY.after(first, fromOld);
    const request = old.watchRequest(0);
    const fresh = old.after(request, answer('new', 1, [collectionSpec(1, 'after')], request));
    expect([...fresh.collections.keys()]).toEqual(['after']);
    expect(fresh.after(first, fromOld)).toBe(fresh);
    expect(fresh.after(request, answer('old', 10, [collectionSpec(10, 'late')], request))).toBe(fresh);
  });
});
