import { once } from 'node:events';
import type { ServerResponse } from 'node:http';

/** Sends a stream as lines of JSON, no faster than the HTTP client reads. If that client leaves, the signal aborts. */
export async function sendLines(
  response: ServerResponse,
  open: (signal: AbortSignal) => AsyncIterable<unknown>,
): Promise<void> {
  const left = new AbortController();
  const { signal } = left;
  if (response.destroyed) return;
  response.on('close', () => left.abort());
  response.setHeader('content-type', 'application/x-ndjson');
  try {
    for await (const item of open(signal)) {
      if (!response.write(`${JSON.stringify(item)}\n`)) await once(response, 'drain', { signal });
    }
    response.end();
  } catch (error) {
    // Once the status is out, only a broken connection can tell the client that the list is not whole.
    if (response.headersSent || signal.aborted) return void response.destroy();
    response.removeHeader('content-type');
    throw error;
  }
}
