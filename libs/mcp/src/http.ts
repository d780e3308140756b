import { WebStandardStreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js';
import { CancelledError, type Nearcast } from '@nearcast/client';
import type { Owner } from './owner';
import { memoryServer } from './server';

/** Answers one POST of Streamable HTTP. There are no sessions, so any router can answer the next. */
export async function answerHttp(
  db: Nearcast,
  owner: Owner,
  request: Request,
  clientLeft: Promise<unknown>,
): Promise<Response> {
  const { server } = memoryServer(db, owner);
  const transport = new WebStandardStreamableHTTPServerTransport({ enableJsonResponse: true });
  await server.connect(transport);
  try {
    // A batch that cancels one of its own requests is never answered.
    const response = await Promise.race([transport.handleRequest(request), clientLeft.then(() => undefined)]);
    if (response === undefined) throw new CancelledError('the client has left');
    return response;
  } finally {
    // This also cancels the tool calls that still run.
    await server.close();
  }
}
