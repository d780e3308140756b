import type { DescEnum, DescEnumValue, DescFile, DescMessage } from '@bufbuild/protobuf';

/** MuopDB's package has a module of its own, because its messages have the same names as ours. */
export function isMuopdb(file: DescFile): boolean {
  return file.proto.package === 'muopdb';
}

/** A nested type is named after its parents too. */
export function typeName(type: DescMessage | DescEnum): string {
  return type.parent === undefined ? type.name : typeName(type.parent) + type.name;
}

/** `METRIC_COSINE` is `'cosine'`. */
export function enumLiteral(value: DescEnumValue): string {
  return `'${value.localName.toLowerCase()}'`;
}

export function lowerFirst(name: string): string {
  return name.charAt(0).toLowerCase() + name.slice(1);
}
