export interface RestReply {
  status: number;
  headers: Headers;
  text: string;
  /** Parsed if it is JSON, otherwise the text. */
  body: any;
}

/** Never throws for a status. A string or Buffer body is sent as it is, and any other as JSON. */
export async function rest(
  address: string,
  method: string,
  path: string,
  body?: unknown,
  headers: Record<string, string> = {},
): Promise<RestReply> {
  const toList = (_: string, value: unknown) => (value instanceof Float32Array ? Array.from(value) : value);
  const isRaw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
  const response = await fetch(`http://${address}${path}`, {
    method,
    headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...headers },
    body: isRaw ? body : JSON.stringify(body, toList),
  });
  const text = await response.text();
  const isJson = text !== '' && response.headers.get('content-type')?.includes('json');
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : text };
}
