import {
  type DescEnum,
  type DescEnumValue,
  type DescField,
  type DescMessage,
  type DescMethod,
  type FileRegistry,
  getOption,
  hasOption,
  ScalarType,
} from '@bufbuild/protobuf';

const PACKAGE = 'nearcast.v1';
const JSON_TYPES: Record<string, string> = {
  'google.protobuf.Struct': 'struct',
  'google.protobuf.Value': 'value',
};

/** The unary RPCs of the public API, and the types that they reach. */
export class Api {
  readonly methods: DescMethod[];
  readonly sent: Set<DescMessage>;
  readonly received: Set<DescMessage>;
  readonly messages: DescMessage[];
  readonly enums: DescEnum[];

  constructor(private readonly registry: FileRegistry) {
    this.methods = [...registry.files]
      .filter((file) => file.proto.package === PACKAGE)
      .flatMap((file) => file.services.flatMap((service) => service.methods))
      .filter((method) => method.methodKind === 'unary');
    this.sent = reachedFrom(this.methods.map((method) => method.input));
    this.received = reachedFrom(this.methods.map((method) => method.output));
    this.messages = [...new Set([...this.sent, ...this.received])];
    this.enums = [
      ...new Set(this.messages.flatMap(({ fields }) => fields.flatMap((field) => field.enum ?? []))),
    ];
  }

  /** The value of one of the options in options.proto, if it is set. */
  option(owner: DescField | DescMethod | DescEnumValue, name: string): unknown {
    const extension = this.registry.getExtension(`${PACKAGE}.${name}`);
    if (extension === undefined) throw new Error(`options.proto does not define ${name}`);
    return hasOption(owner, extension) ? getOption(owner, extension) : undefined;
  }

  shorthandOf(message: DescMessage): DescField | undefined {
    return message.fields.find((field) => this.option(field, 'shorthand') === true);
  }

  /** Each name by which a value may be given, with the name that it is returned by. */
  spellingsOf(type: DescEnum): [string, string][] {
    return type.values
      .filter((value) => value.number !== 0)
      .flatMap((value) => {
        const name = value.localName.toLowerCase();
        const alias = this.option(value, 'alias') as string | undefined;
        return [name, ...(alias === undefined ? [] : [alias])].map((given): [string, string] => [
          given,
          name,
        ]);
      });
  }
}

/** One of the SDK's `FieldKind`. */
export function kindOf(field: DescField): string {
  if (field.oneof !== undefined) throw new Error(`${field.toString()}: the SDK has no form for a oneof`);
  if (field.enum !== undefined) return 'enum';
  if (field.message !== undefined) return JSON_TYPES[field.message.typeName] ?? 'message';
  if (field.fieldKind === 'list' && field.scalar === ScalarType.FLOAT) return 'vector';
  return ScalarType[field.scalar].toLowerCase();
}

/** A vector counts as one value. */
export function shapeOf(field: DescField): 'list' | 'map' | undefined {
  if (field.fieldKind === 'map') return 'map';
  return field.fieldKind === 'list' && kindOf(field) !== 'vector' ? 'list' : undefined;
}

/** Whether a message can be without it. Any other field has a zero. */
export function isOptional(field: DescField): boolean {
  return field.proto.proto3Optional || field.fieldKind === 'message' || field.fieldKind === 'enum';
}

export function rpcName(method: DescMethod): string {
  return `${method.parent.name}.${method.name}`;
}

export function reachedFrom(roots: DescMessage[]): Set<DescMessage> {
  const found = new Set(roots);
  for (const { fields } of found) {
    for (const field of fields) if (kindOf(field) === 'message') found.add(field.message!);
  }
  return found;
}
