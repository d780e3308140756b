/** The public API as the .proto files define it. Both transports are built from this. */
import {
  createFileRegistry,
  type DescEnumValue,
  type DescExtension,
  type DescField,
  type DescMessage,
  type DescMethod,
  type DescService,
  fromBinary,
  getOption,
  hasOption,
} from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { type HttpRoute, publicDescriptorSet } from '@nearcast/proto';

export const PACKAGE = 'nearcast.v1';
/** With that of MuopDB, which is served over gRPC alone. */
export const GRPC_PACKAGES = [PACKAGE, 'muopdb'];
export const STRUCT = 'google.protobuf.Struct';
export const VALUE = 'google.protobuf.Value';

export const descriptorSet = fromBinary(FileDescriptorSetSchema, publicDescriptorSet());

const registry = createFileRegistry(descriptorSet);

export const services: readonly DescService[] = [...registry.files].flatMap((file) => file.services);

function option(name: string): DescExtension {
  const extension = registry.getExtension(`${PACKAGE}.${name}`);
  if (extension === undefined) throw new Error(`the descriptors do not define the option ${name}`);
  return extension;
}

const HTTP = option('http');
const ACCEPTS_INTEGER = option('accepts_integer');
const SHORTHAND = option('shorthand');
const ALIAS = option('alias');

/** Every RPC that is served as REST too. */
export const restMethods: readonly { method: DescMethod; route: HttpRoute }[] = services
  .flatMap((service) => service.methods)
  .filter((method) => hasOption(method, HTTP))
  .map((method) => ({ method, route: getOption(method, HTTP) as HttpRoute }));

export function pathFields(route: HttpRoute): string[] {
  return Array.from(route.path.matchAll(/\{(\w+)\}/g), (match) => match[1]!);
}

export function hasBody(route: HttpRoute): boolean {
  return route.method !== 'GET' && route.method !== 'DELETE';
}

export function acceptsInteger(field: DescField): boolean {
  return hasOption(field, ACCEPTS_INTEGER);
}

/** The field that a JSON value other than an object stands for, when it is given for this message. */
export function shorthandOf(type: DescMessage): DescField | undefined {
  return type.fields.find((field) => hasOption(field, SHORTHAND));
}

/** The name of the value in the generated types and in REST: `METRIC_COSINE` is `cosine`. */
export function shortName(value: DescEnumValue): string {
  return value.localName.toLowerCase();
}

export function aliasOf(value: DescEnumValue): string | undefined {
  return hasOption(value, ALIAS) ? (getOption(value, ALIAS) as string) : undefined;
}

/** As in logs and metrics: `PointService.Search`. */
export function methodName(method: DescMethod): string {
  return `${method.parent.name}.${method.name}`;
}
