/** The OpenAPI 3.1 document, from the descriptors and their comments. */
import {
  type DescEnum,
  type DescField,
  type DescMessage,
  type DescMethod,
  ScalarType,
} from '@bufbuild/protobuf';
import { Status } from '@nearcast/platform';
import type { HttpRoute, JsonObject } from '@nearcast/proto';
import {
  acceptsInteger,
  aliasOf,
  hasBody,
  pathFields,
  restMethods,
  PACKAGE,
  services,
  shorthandOf,
  shortName,
  STRUCT,
  VALUE,
} from '../schema';
import { HTTP_STATUS } from './http-errors';
import { commentOf } from './proto-comments';

const SCALARS: Partial<Record<ScalarType, JsonObject>> = {
  [ScalarType.BOOL]: { type: 'boolean' },
  [ScalarType.STRING]: { type: 'string' },
  [ScalarType.BYTES]: { type: 'string', contentEncoding: 'base64' },
  [ScalarType.FLOAT]: { type: 'number', format: 'float' },
  [ScalarType.DOUBLE]: { type: 'number', format: 'double' },
  [ScalarType.UINT32]: { type: 'integer', format: 'int64', minimum: 0, maximum: 2 ** 32 - 1 },
  [ScalarType.UINT64]: { type: 'integer', format: 'int64', minimum: 0, maximum: Number.MAX_SAFE_INTEGER },
};

const ERROR: JsonObject = {
  type: 'object',
  required: ['error'],
  properties: {
    error: {
      type: 'object',
      required: ['code', 'message'],
      properties: {
        code: {
          type: 'string',
          description: 'The name of the gRPC status code.',
          enum: Object.keys(HTTP_STATUS)
            .slice(1)
            .map((code) => Status[Number(code)]!),
        },
        message: { type: 'string' },
        retry_delay_ms: { type: 'number', description: 'After overload: how long to wait before a retry.' },
      },
    },
  },
};

let document: JsonObject | undefined;

export function openApiDocument(): JsonObject {
  return (document ??= new DocumentBuilder().build());
}

class DocumentBuilder {
  private readonly schemas: JsonObject = { Error: ERROR };

  build(): JsonObject {
    const paths: Record<string, JsonObject> = {};
    for (const { method, route } of restMethods) {
      (paths[route.path] ??= {})[route.method.toLowerCase()] = this.operation(method, route);
    }
    return {
      openapi: '3.1.0',
      info: {
        title: 'Nearcast',
        version: 'v1',
        description: 'The REST form of the gRPC package nearcast.v1.',
      },
      tags: services
        .filter(({ file }) => file.proto.package === PACKAGE)
        .map((service) => ({ name: service.name, description: commentOf(service) })),
      paths,
      // A server without authentication needs no credential.
      security: [{ bearer: [] }, {}],
      components: {
        schemas: this.schemas,
        securitySchemes: { bearer: { type: 'http', scheme: 'bearer', description: 'An API key or a JWT.' } },
      },
    };
  }

  private operation(method: DescMethod, route: HttpRoute): JsonObject {
    const isInPath = (field: DescField): boolean => pathFields(route).includes(field.name);
    const inUrl = method.input.fields.filter((field) => isInPath(field) || !hasBody(route));
    const json = (schema: JsonObject): JsonObject => ({ 'application/json': { schema } });
    const operation: JsonObject = {
      operationId: method.name,
      tags: [method.parent.name],
      description: commentOf(method),
      parameters: inUrl.map((field) => ({
        name: field.name,
        in: isInPath(field) ? 'path' : 'query',
        required: isInPath(field),
        description: commentOf(field),
        schema: this.valueSchema(field),
      })),
      responses: {
        200: { description: commentOf(method.output), content: json(this.reference(method.output)) },
        default: { description: 'An error.', content: json({ $ref: '#/components/schemas/Error' }) },
      },
    };
    const inBody = method.input.fields.filter((field) => !inUrl.includes(field));
    if (inBody.length > 0) operation.requestBody = { content: json(this.reference(method.input, inBody)) };
    return operation;
  }

  /** @param fields Those of a request that its route does not take from the URL. */
  private reference(type: DescMessage | DescEnum, fields?: DescField[]): JsonObject {
    if (!(type.name in this.schemas)) {
      // Set first, so that a message may contain itself.
      this.schemas[type.name] = {};
      this.schemas[type.name] = type.kind === 'enum' ? enumSchema(type) : this.messageSchema(type, fields);
    }
    return { $ref: `#/components/schemas/${type.name}` };
  }

  private messageSchema(type: DescMessage, fields = type.fields): JsonObject {
    const properties: JsonObject = {};
    for (const field of fields) {
      properties[field.name] = { ...this.fieldSchema(field), description: commentOf(field) };
    }
    return { type: 'object', description: commentOf(type), properties };
  }

  private fieldSchema(field: DescField): JsonObject {
    const value = this.valueSchema(field);
    if (field.fieldKind === 'map') return { type: 'object', additionalProperties: value };
    return field.fieldKind === 'list' ? { type: 'array', items: value } : value;
  }

  private valueSchema(field: DescField): JsonObject {
    if (field.message?.typeName === VALUE) return {};
    if (field.message?.typeName === STRUCT) return { type: 'object', additionalProperties: true };
    const shorthand = field.message && shorthandOf(field.message);
    if (shorthand) return { oneOf: [this.reference(shorthand.parent), this.fieldSchema(shorthand)] };
    const named = field.message ?? field.enum;
    if (named !== undefined) return this.reference(named);
    if (acceptsInteger(field)) return { type: ['string', 'integer'] };
    const scalar = field.scalar === undefined ? undefined : SCALARS[field.scalar];
    if (scalar === undefined) throw new Error(`OpenAPI has no schema for the type of ${field.toString()}`);
    return scalar;
  }
}

function enumSchema(type: DescEnum): JsonObject {
  const values = type.values.filter((value) => value.number !== 0);
  const lines = values.map((value) => {
    const alias = aliasOf(value);
    return `- \`${shortName(value)}\`${alias === undefined ? '' : ` or \`${alias}\``}: ${commentOf(value)}`;
  });
  return {
    type: 'string',
    description: `${commentOf(type)}\n\n${lines.join('\n')}`,
    enum: values.flatMap((value) => [shortName(value), aliasOf(value) ?? []].flat()),
  };
}
