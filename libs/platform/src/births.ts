/** The version with which a point was created. Its edges name it, so they do not pass to a later point of the same id. */
export function birthOf(point: { version: number; birth?: number | undefined }): number {
  return point.birth ?? point.version;
}
