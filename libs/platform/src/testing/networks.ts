import { silentLogger } from '../logger';
import { GrpcNetwork } from '../network/grpc-network';
import type { LinkLimits } from '../network/link-protocol';
import { type Echo, echoing, EchoService } from './echo';
import { FaultyProxy } from './proxy';

const opened: { close(): Promise<void> }[] = [];

afterEach(async () => {
  for (const part of opened.splice(0).reverse()) await part.close();
});

export function closeAfterTest<Part extends { close(): Promise<void> }>(part: Part): Part {
  opened.push(part);
  return part;
}

export async function listening(
  act?: Echo['act'],
  limits?: Partial<LinkLimits>,
  port = 0,
): Promise<GrpcNetwork> {
  const network = await GrpcNetwork.listen({ host: '127.0.0.1', port, logger: silentLogger(), limits });
  network.serve(EchoService, echoing(act));
  return closeAfterTest(network);
}

export function dialling(limits?: Partial<LinkLimits>): GrpcNetwork {
  return closeAfterTest(GrpcNetwork.dialOnly({ logger: silentLogger(), limits }));
}

/** A caller that reaches a server through a proxy. */
export async function proxied(act?: Echo['act'], limits?: Partial<LinkLimits>) {
  const server = await listening(act, limits);
  const proxy = closeAfterTest(await FaultyProxy.to(server.address));
  const caller = dialling(limits);
  return { server, proxy, caller, api: caller.connect(EchoService, proxy.address, 'query') };
}
