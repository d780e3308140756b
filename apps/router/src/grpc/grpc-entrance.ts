import { type Metadata, ServerInterceptingCall, type ServerInterceptor } from '@grpc/grpc-js';
import type { Caller } from '../access/caller';
import { Attachment } from '../calls/attachment';
import type { Entrance } from '../calls/entrance';
import { REQUEST_ID_HEADER, requestIdFrom } from '../calls/request-id';
import { toGrpcError } from './grpc-status';

const callers = new Attachment<Metadata, Caller>();

/** Who makes a call that has been let in. */
export function callerOf({ metadata }: { metadata: Metadata }): Caller {
  return callers.get(metadata)!;
}

export function isLetIn({ metadata }: { metadata: Metadata }): boolean {
  return callers.get(metadata) !== undefined;
}

/** A new id is kept in the call's metadata, so that it stays the same. */
export function requestIdOf({ metadata }: { metadata: Metadata }): string {
  const [offered] = metadata.get(REQUEST_ID_HEADER);
  const id = requestIdFrom(offered);
  if (id !== offered) metadata.set(REQUEST_ID_HEADER, id);
  return id;
}

/** Guards every service of a server. grpc-js reads no message of a call until its metadata has been passed on. */
export function grpcEntrance(entrance: Entrance): ServerInterceptor {
  /** By path. Only those that are served get here. */
  const methods = new Map<string, string>();
  return ({ path }, call) => {
    let method = methods.get(path);
    if (method === undefined) methods.set(path, (method = path.replace(/^.*\./, '').replace('/', '.')));
    let requestId = '';
    const onReceiveMetadata = (metadata: Metadata, next: (metadata: Metadata) => void): void => {
      requestId = requestIdOf({ metadata });
      entrance.enter(
        method,
        metadata.get('authorization')[0] as string | undefined,
        requestId,
        (caller) => {
          callers.set(metadata, caller);
          next(metadata);
        },
        (error) => {
          const { details = '', metadata: trailers } = toGrpcError(error, requestId);
          call.sendStatus({ code: error.code, details, metadata: trailers });
        },
      );
    };
    return new ServerInterceptingCall(call, {
      start: (next) => next({ onReceiveMetadata }),
      sendMetadata(headers, next) {
        headers.set(REQUEST_ID_HEADER, requestId);
        next(headers);
      },
    });
  };
}
