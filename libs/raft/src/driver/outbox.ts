import type { Message } from '../core/messages';
import type { ByteWriter } from './bytes';
import type { Lane, RaftTransport } from './contracts';
import { startPacket, writeMessage } from './wire';

/** A packet is sent as soon as it has grown past this. */
const FULL_PACKET_BYTES = 2 << 20;

/** Gathers one turn's messages, of all groups, into one packet for each peer and lane. */
export class Outbox {
  private readonly lanes: Record<Lane, Map<string, ByteWriter>> = { control: new Map(), bulk: new Map() };

  constructor(
    private readonly nodeId: string,
    private readonly transport: RaftTransport,
  ) {}

  add(to: string, groupId: number, message: Message): void {
    // Even an empty append takes the bulk lane: it asks whether those before it arrived.
    const lane = message.type === 'append' ? 'bulk' : 'control';
    const packets = this.lanes[lane];
    const packet = packets.get(to) ?? startPacket(this.nodeId, to);
    writeMessage(packet, groupId, message);
    if (packet.length < FULL_PACKET_BYTES) {
      packets.set(to, packet);
    } else {
      packets.delete(to);
      this.transport.send(to, packet.finish(), lane);
    }
  }

  flush(): void {
    for (const lane of ['control', 'bulk'] as const) {
      for (const [to, packet] of this.lanes[lane]) this.transport.send(to, packet.finish(), lane);
      this.lanes[lane].clear();
    }
  }
}
