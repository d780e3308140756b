/** The command ran to its end, and has reported what it left out as it was allowed to. */
export class PartialSuccess extends Error {}
