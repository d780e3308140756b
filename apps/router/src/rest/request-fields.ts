import { type DescMessage, ScalarType } from '@bufbuild/protobuf';
import type { HttpRoute, JsonObject, JsonValue } from '@nearcast/proto';
import type { FastifyRequest } from 'fastify';
import { hasBody } from '../schema';
import { quote, Refusal } from '../validation/refusal';
import { parseJsonObject } from './json-text';

const JSON_TYPE = /^application\/json\s*(;|$)/i;
const TRAILING_SLASH = /^[^?]*\/(\?|$)/;
/** In the path, it gives way to the same field in the body or the query string. */
const PLACEHOLDER = '-';

/** Gathers the request's fields from its body, its query string and its path. */
export function fieldsOf(request: FastifyRequest, type: DescMessage, route: HttpRoute): JsonObject {
  checkTarget(request.url, route);
  const fields = bodyOf(request);
  const isGiven = (name: string): boolean =>
    Object.hasOwn(fields, name) && fields[name] !== null && fields[name] !== '';
  const add = (name: string, value: JsonValue): void => {
    if (isGiven(name) && fields[name] !== value) {
      throw new Refusal(`${quote(name)} is given twice, with different values`);
    }
    Object.defineProperty(fields, name, { value, enumerable: true, configurable: true });
  };
  for (const [name, value] of Object.entries(request.query as JsonObject)) {
    if (hasBody(route)) {
      throw new Refusal(`the URL has the parameter ${quote(name)}, but this route takes its fields as JSON`);
    }
    const isFlag = type.fields.some((field) => field.name === name && field.scalar === ScalarType.BOOL);
    add(name, isFlag && (value === 'true' || value === 'false') ? value === 'true' : value);
  }
  for (const [name, value] of Object.entries(request.params as JsonObject)) {
    if (value !== PLACEHOLDER || !Object.hasOwn(fields, name)) add(name, value);
  }
  return fields;
}

/** HTTP clients shorten `/collections/docs/tenants/..` to `/collections/docs/`, which must not drop `docs`. */
function checkTarget(url: string, { method }: HttpRoute): void {
  if ((method === 'DELETE' || method === 'PATCH') && TRAILING_SLASH.test(url)) {
    throw new Refusal(
      `the path of a ${method} must not end with "/"; nothing was done. ` +
        `For a tenant named "." or "..", put "${PLACEHOLDER}" in the path and send the name as the field tenant`,
    );
  }
}

/** A web page on another site can send a form or plain text without the browser asking us first, but not JSON. */
function bodyOf(request: FastifyRequest): JsonObject {
  const body = request.body as Buffer | undefined;
  const contentType = request.headers['content-type'];
  const isJson = JSON_TYPE.test(contentType ?? '');
  // A form may be empty, and an old browser sends one without saying where from.
  const isForm = request.method === 'POST' && contentType !== undefined && !isJson;
  if (body !== undefined && body.length > 0 && isJson) return parseJsonObject(body);
  if (!body?.length && !isForm) return {};
  const sent = contentType === undefined ? 'has no content type' : `was sent as ${quote(contentType)}`;
  throw new Refusal(
    `the body ${sent}, but must be JSON: add the header, as in -H 'content-type: application/json'`,
  );
}
