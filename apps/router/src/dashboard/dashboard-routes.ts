import { Status, StatusError } from '@nearcast/platform';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { sendError } from '../rest/http-errors';
import { type BuiltFile, findBuild, PAGE, readBuild } from './built-files';

/** Their names hold a hash of their content. */
const ASSETS = 'assets/';

/** The page holds a credential, so it runs only our files, talks only to us, and parses no text as HTML. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "worker-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  'trusted-types default',
].join('; ');

const HEADERS = {
  'content-security-policy': POLICY,
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
};

type Request = FastifyRequest<{ Params: { '*'?: string } }>;

/** Serves the built dashboard. It is read at the first visit, so a server that has none pays nothing. */
export function addDashboard(fastify: FastifyInstance, folder?: string): void {
  let build: Promise<Map<string, BuiltFile>> | undefined;

  const serve = async (request: Request, reply: FastifyReply): Promise<FastifyReply> => {
    const path = request.params['*'] ?? '';
    void reply.headers(HEADERS);
    try {
      const files = await (build ??= readBuild(folder ?? findBuild()).catch((error: unknown) => {
        build = undefined;
        throw error;
      }));
      const isAsset = path.startsWith(ASSETS);
      // Any other path is the address of a view, which the page itself finds.
      const file = files.get(path) ?? (isAsset ? undefined : files.get(PAGE));
      if (file === undefined) throw new StatusError(Status.NOT_FOUND, 'the dashboard has no such file');
      void reply.header('cache-control', isAsset ? 'public, max-age=31536000, immutable' : 'no-cache');
      send(file, request, reply);
    } catch (error) {
      sendError(reply, error);
    }
    return reply;
  };
  fastify.get('/dashboard', serve);
  fastify.get('/dashboard/*', serve);
}

function send(file: BuiltFile, { headers }: Request, reply: FastifyReply): void {
  const vary = [reply.getHeader('vary') ?? [], 'accept-encoding'].flat().join(', ');
  void reply.headers({ etag: file.etag, vary });
  if (headers['if-none-match']?.includes(file.etag)) return void reply.status(304).send();
  const takesGzip = /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/.test(String(headers['accept-encoding']));
  if (takesGzip) void reply.header('content-encoding', 'gzip');
  void reply.type(file.type).send(takesGzip ? file.gzipped : file.plain);
}
