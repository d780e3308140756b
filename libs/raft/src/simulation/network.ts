import type { Random } from './random';
import type { Process, Timeline } from './timeline';

export interface Weather {
  /** The longest usual delay; the shortest is a tenth of it. */
  delayMs: number;
  lossRate: number;
  repeatRate: number;
  /** How often a message takes up to `lateMs` longer. */
  lateRate: number;
  lateMs: number;
  /** How often a piece of a snapshot arrives with a changed byte. */
  damageRate: number;
}

export const CALM: Weather = {
  delayMs: 1,
  lossRate: 0,
  repeatRate: 0,
  lateRate: 0,
  lateMs: 0,
  damageRate: 0,
};

/** Carries messages between nodes, in no particular order. */
export class Network {
  weather = CALM;
  private readonly cuts = new Set<string>();

  constructor(
    private readonly timeline: Timeline,
    private readonly random: Random,
    private readonly processOf: (nodeId: string) => Process | undefined,
  ) {}

  /** One way only. */
  cut(from: string, to: string): void {
    this.cuts.add(`${from}>${to}`);
  }

  /** Both ways. */
  separate(some: readonly string[], others: readonly string[]): void {
    for (const one of some) {
      for (const other of others) {
        this.cut(one, other);
        this.cut(other, one);
      }
    }
  }

  mend(): void {
    this.cuts.clear();
  }

  /** Runs `deliver` in the process that `to` has when the message arrives: never, once or twice. */
  send(from: string, to: string, deliver: () => void): void {
    this.carry(from, to, deliver);
    if (this.random.chance(this.weather.repeatRate)) this.carry(from, to, deliver);
  }

  /** Runs `serve` on `to` at most once. If the request or the answer is lost, rejects after `timeoutMs`. */
  call<T>(from: string, to: string, serve: () => Promise<T>, timeoutMs: number): Promise<T> {
    const caller = this.processOf(from);
    return new Promise((resolve, reject) => {
      caller?.after(timeoutMs, () => reject(new Error(`node ${to} did not answer`)));
      this.carry(from, to, () => {
        const served = serve();
        const answer = (): void =>
          this.carry(to, from, () => {
            if (caller?.alive) served.then(resolve, reject);
          });
        served.then(answer, answer);
      });
    });
  }

  private carry(from: string, to: string, deliver: () => void): void {
    const { random, weather } = this;
    if ((this.cuts.size > 0 && this.cuts.has(`${from}>${to}`)) || random.chance(weather.lossRate)) return;
    const extraMs = random.chance(weather.lateRate) ? random.between(0, weather.lateMs) : 0;
    this.timeline.after(random.between(weather.delayMs / 10, weather.delayMs) + extraMs, () => {
      const process = this.processOf(to);
      if (process?.isPaused) process.soon(deliver);
      else if (process) deliver();
    });
  }
}
