import { Status } from '../testing';
import type { RecordedCall } from './checker';
import type { Dice } from './dice';
import { COLLECTION, TENANTS, type Traffic } from './traffic';

const KEYS = 8;
/** Each write of unknown outcome doubles the checker's work on its key, so the clients move on to new keys. */
const CALLS_A_GENERATION = 2000;

type Intent = Pick<RecordedCall, 'client' | 'key' | 'kind' | 'ifVersion' | 'value'>;
type Answer = Pick<RecordedCall, 'outcome' | 'value' | 'version'>;

/** One key in four is a whole tenant's only point. The others are spread. */
const placeOf = (key: string) =>
  /[04]$/.test(key) ? { collection: TENANTS, tenant: key } : { collection: COLLECTION };

const nowUs = () => Math.round(performance.now() * 1000);

/** A few points that all clients fight over, and the history of the fight. */
export class Registers {
  readonly history: RecordedCall[] = [];
  /** For each key, the version that some client was last told. */
  private readonly told = new Map<string, number>();
  private values = 0;

  constructor(
    private readonly traffic: Traffic,
    private readonly vectors: number[][],
  ) {}

  /** One call. A write with a vector most likely moves the point's copy to another shard. */
  act(client: number, dice: Dice): Promise<void> {
    const key = `r${Math.floor(this.history.length / CALLS_A_GENERATION)}-${Math.floor(dice.between(0, KEYS))}`;
    const [choice, tries, vector] = [dice.roll(), dice.pick([1, 5, 5]), dice.pick(this.vectors)];
    if (choice < 0.45) return this.get(client, key);
    if (choice < 0.55) {
      return this.record({ client, key, kind: 'delete' }, async () => {
        const response = await this.traffic.write('Delete', { ...placeOf(key), ids: [key] }, tries);
        return response && { outcome: response.deleted === 1 ? 'ok' : 'absent' };
      });
    }
    const value = String(this.values++);
    const ifVersion = choice < 0.75 ? undefined : choice < 0.8 ? 0 : (this.told.get(key) ?? 0);
    const point = { id: key, payload: { value }, if_version: ifVersion };
    const points = [ifVersion && choice > 0.9 ? point : { ...point, vector }];
    return this.record({ client, key, kind: 'put', ifVersion, value }, async () => {
      try {
        const response = await this.traffic.write(
          ifVersion ? 'Update' : 'Upsert',
          { ...placeOf(key), points },
          tries,
        );
        return response && { outcome: 'ok', version: response.versions[0] };
      } catch (error: any) {
        if (error.code !== Status.ABORTED) throw error;
        return { outcome: 'aborted' };
      }
    });
  }

  /** Ends the history with a read of every key, so that a lost last write shows. */
  async readAll(): Promise<void> {
    for (const key of new Set(this.history.map((call) => call.key))) {
      await this.get(0, key, 30_000);
      expect(this.history.at(-1)!.outcome).not.toBe('unknown');
    }
  }

  private get(client: number, key: string, timeoutMs?: number): Promise<void> {
    return this.record({ client, key, kind: 'get' }, async () => {
      const response = await this.traffic.call('Get', { ...placeOf(key), ids: [key] }, timeoutMs);
      const point = response?.points[0];
      if (point) return { outcome: 'ok', value: point.payload.value, version: point.version };
      return response && { outcome: 'absent' };
    });
  }

  private async record(intent: Intent, call: () => Promise<Answer | undefined>): Promise<void> {
    const startUs = nowUs();
    const answer = (await call()) ?? { outcome: 'unknown' };
    this.history.push({ ...intent, ...answer, startUs, endUs: nowUs() });
    if (answer.version !== undefined) this.told.set(intent.key, answer.version);
  }
}
