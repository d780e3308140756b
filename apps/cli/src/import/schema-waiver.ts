import type { CollectionCalls } from '../client/collection-calls';
import { RefusedError } from '../client/rest-client';

const BY_SCHEMA = /in the graph_schema of|needs one of the labels|_labels must be/;

/**
 * A schema does not check what was stored before it, so an export may hold rows that its own schema refuses.
 * A collection that was created for the export then goes without the schema until they are in.
 */
export class SchemaWaiver {
  private lifted: Promise<unknown> | undefined;

  /** @param schema Undefined if there is none, or if the collection is not this import's to change. */
  constructor(
    private readonly calls: CollectionCalls,
    private readonly schema: object | undefined,
    private readonly note: (text: string) => void,
  ) {}

  async around(write: () => Promise<unknown>): Promise<unknown> {
    try {
      return await write();
    } catch (error) {
      if (!this.schema || !(error instanceof RefusedError) || !BY_SCHEMA.test(error.message)) throw error;
      this.note("Some rows do not fit the file's own graph_schema, so that is set once they are stored.");
      await (this.lifted ??= this.calls.update({ graph_schema: {} }));
      return write();
    }
  }

  async end(): Promise<void> {
    if (this.lifted) await this.calls.update({ graph_schema: this.schema });
  }
}
