import type { MethodDefinition } from '@nearcast/proto';
import type { Call } from '../call';
import type { Logger } from '../logger';
import { messageOf } from '../status';
import { CallingStream, type EndCause, unreachable } from './calling-stream';
import type { ClusterCredential } from './cluster-credential';
import { encodeBody, idleTicks, type LinkLimits } from './link-protocol';
import type { Lane } from './network';

/** After a refused dial, calls fail without a new one for this long. */
const REDIAL_MS = 100;
/** A credential is not mended so soon, and each handshake costs both ends. */
const REDIAL_REJECTED_MS = 1000;

type LinkState =
  | { name: 'unused' }
  /** Calls queue until the peer answers or the dial fails. */
  | { name: 'dialling'; stream: CallingStream }
  | { name: 'open'; stream: CallingStream }
  /** Dialled again by a later call. */
  | { name: 'refused'; problem: string; until: number }
  /** Calls fail at once, while one stream after another listens for the peer's return. */
  | { name: 'silent'; problem: string; stream: CallingStream };

/** One lane to one peer, across all the streams that it takes. */
export class Link {
  private state: LinkState = { name: 'unused' };
  private unusedTicks = 0;
  private reportedLost = false;
  private reportedRejection: string | undefined;

  constructor(
    private readonly peer: string,
    private readonly lane: Lane,
    private readonly limits: LinkLimits,
    private readonly credential: ClusterCredential,
    private readonly logger: Logger,
  ) {}

  get idle(): boolean {
    return this.unusedTicks > idleTicks(this.limits);
  }

  /** Throws, or rejects, with the reason why the call cannot be made. */
  call(path: string, method: MethodDefinition, request: unknown, call: Call): Promise<unknown> {
    this.unusedTicks = 0;
    call.throwIfDone();
    return this.usableStream().call(
      path,
      encodeBody(method.request, request, this.limits),
      method.response,
      call,
    );
  }

  tick(): void {
    const stream = 'stream' in this.state ? this.state.stream : undefined;
    this.unusedTicks = stream?.callsInFlight ? 0 : this.unusedTicks + 1;
    stream?.tick();
  }

  close(): void {
    if ('stream' in this.state) this.state.stream.close('this process is shutting down');
    this.state = { name: 'unused' };
  }

  private usableStream(): CallingStream {
    const { state } = this;
    if (state.name === 'open' || state.name === 'dialling') return state.stream;
    if (state.name === 'silent' || (state.name === 'refused' && performance.now() < state.until)) {
      throw unreachable(this.peer, state.problem);
    }
    const stream = this.dial();
    this.state = { name: 'dialling', stream };
    return stream;
  }

  private dial(): CallingStream {
    try {
      const stream: CallingStream = new CallingStream(this.peer, this.limits, this.credential, {
        answered: () => this.onAnswer(stream),
        ended: (cause, problem) =>
          cause === 'rejected' ? this.onRejection(problem) : this.onEnd(cause, problem),
      });
      return stream;
    } catch (error) {
      throw unreachable(this.peer, messageOf(error));
    }
  }

  private onAnswer(stream: CallingStream): void {
    this.state = { name: 'open', stream };
    if (this.reportedLost) this.logger.info({ peer: this.peer, lane: this.lane }, 'peer is back');
    this.reportedLost = false;
    this.reportedRejection = undefined;
  }

  /** Calls fail as UNAVAILABLE: the fault is not their own caller's, and another replica may answer. */
  private onRejection(problem: string): void {
    if (problem !== this.reportedRejection)
      this.logger.error({ peer: this.peer, lane: this.lane, problem }, 'cannot authenticate with a peer');
    this.reportedRejection = problem;
    this.reportedLost = true;
    this.state = { name: 'refused', problem, until: performance.now() + REDIAL_REJECTED_MS };
  }

  private onEnd(cause: EndCause, problem: string): void {
    const wasOpen = this.state.name === 'open';
    // Failing to reach a peer that has never answered is usual while a cluster starts.
    const lost = wasOpen && cause !== 'left';
    this.logger[lost ? 'warn' : 'debug'](
      { peer: this.peer, lane: this.lane, problem },
      'peer is unreachable',
    );
    this.reportedLost ||= lost;
    if (cause === 'silent') this.state = { name: 'silent', problem, stream: this.dial() };
    else
      this.state = wasOpen
        ? { name: 'unused' }
        : { name: 'refused', problem, until: performance.now() + REDIAL_MS };
  }
}
