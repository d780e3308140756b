import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';

/** Unlike `fetch`, it can be told which certificate to expect. */
export async function httpGet(url: string, options: https.RequestOptions = {}) {
  const request = (/^https/i.test(url) ? https : http).get(url, { agent: false, ...options });
  const [response] = await once(request, 'response');
  return { status: response.statusCode, text: await text(response) };
}
