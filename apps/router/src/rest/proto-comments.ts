import type {
  DescEnum,
  DescEnumValue,
  DescField,
  DescFile,
  DescMessage,
  DescMethod,
  DescService,
} from '@bufbuild/protobuf';

type Commented = DescService | DescMethod | DescMessage | DescField | DescEnum | DescEnumValue;

/** The comment above a definition in its .proto file, with its paragraphs unwrapped. */
export function commentOf(definition: Commented): string {
  const { file, path } = locate(definition);
  const wanted = path.join();
  const location = file.proto.sourceCodeInfo?.location.find((candidate) => candidate.path.join() === wanted);
  const paragraphs = (location?.leadingComments ?? '').trim().split(/\n\s*\n/);
  return paragraphs.map((paragraph) => paragraph.trim().replace(/\s+/g, ' ')).join('\n\n');
}

/** A source path is pairs of a field number of descriptor.proto and an index into that field. */
function locate(definition: Commented): { file: DescFile; path: number[] } {
  const inside = (parent: Commented, field: number, index: number): ReturnType<typeof locate> => {
    const { file, path } = locate(parent);
    return { file, path: [...path, field, index] };
  };
  switch (definition.kind) {
    case 'service':
      return { file: definition.file, path: [6, definition.file.proto.service.indexOf(definition.proto)] };
    case 'rpc':
      return inside(definition.parent, 2, definition.parent.proto.method.indexOf(definition.proto));
    case 'field':
      return inside(definition.parent, 2, definition.parent.proto.field.indexOf(definition.proto));
    case 'enum_value':
      return inside(definition.parent, 2, definition.parent.proto.value.indexOf(definition.proto));
    case 'message':
      return definition.parent === undefined
        ? { file: definition.file, path: [4, definition.file.proto.messageType.indexOf(definition.proto)] }
        : inside(definition.parent, 3, definition.parent.proto.nestedType.indexOf(definition.proto));
    case 'enum':
      return definition.parent === undefined
        ? { file: definition.file, path: [5, definition.file.proto.enumType.indexOf(definition.proto)] }
        : inside(definition.parent, 4, definition.parent.proto.enumType.indexOf(definition.proto));
  }
}
