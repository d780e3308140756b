/** Memory as the tools of an MCP server. Import it only when it is needed: the MCP SDK is large. */
export { answerHttp } from './http';
export { serveStdio } from './stdio';
export { type Asked, type Holder, ownerFor, type Owner } from './owner';
