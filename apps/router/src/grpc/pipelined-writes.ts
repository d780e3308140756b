import {
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
} from '@grpc/grpc-js';

const UNFLUSHED_BYTES = 256 << 10;

/**
 * grpc-js sends a stream's next message only once the last is on the socket: one system call and one event-loop
 * turn each. Letting a bounded run of them queue up puts a turn's answers into one write.
 */
class PipelinedCall extends ServerInterceptingCall {
  private unflushedBytes = 0;

  constructor(private readonly next: ServerInterceptingCallInterface) {
    super(next);
  }

  override sendMessage(message: unknown, callback: () => void): void {
    if (!Buffer.isBuffer(message) || this.unflushedBytes + message.length > UNFLUSHED_BYTES) {
      this.next.sendMessage(message, callback);
      return;
    }
    this.unflushedBytes += message.length;
    this.next.sendMessage(message, () => (this.unflushedBytes -= message.length));
    callback();
  }
}

export const pipelineStreamWrites: ServerInterceptor = (method, call) =>
  method.responseStream ? new PipelinedCall(call) : new ServerInterceptingCall(call);
