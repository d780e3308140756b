import { Status, StatusError } from '@nearcast/platform';

const QUOTED_CHARACTERS = 80;

/** The request is wrong. The message starts with the field that it is about. */
export class Refusal extends StatusError {
  /** @param bySettings The request might be right for newer settings, or a newer collection of the same name. */
  constructor(
    message: string,
    readonly bySettings = false,
    code = Status.INVALID_ARGUMENT,
  ) {
    super(code, message);
  }
}

/** Says which element of a list an error is about. Callers build the place only once there is an error. */
export function placed(error: unknown, list: string, position: number, id?: string): unknown {
  if (!(error instanceof Refusal)) return error;
  const name = id === undefined || id === '' ? '' : ` (${quote(id)})`;
  return new Refusal(`${list}[${position}]${name}: ${error.message}`, error.bySettings, error.code);
}

/** A client's text, made short and printable for a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > QUOTED_CHARACTERS ? `${text.slice(0, QUOTED_CHARACTERS)}...` : text);
}
