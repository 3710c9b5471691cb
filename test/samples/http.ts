/** Makes a JSON request. A listing comes back as an array of its lines. */
export async function call(url: string, method = 'GET', data?: unknown) {
  const body = data === undefined ? undefined : JSON.stringify(data);
  const response = await fetch(url, { method, body, headers: body ? { 'content-type': 'application/json' } : {} });
  const text = await response.text();
  const values = text.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
  const isListing = response.headers.get('content-type') === 'application/x-ndjson';
  return { status: response.status, body: isListing ? values : values[0] };
}

/** Reads server-sent events, and leaves the feed open until `close`. */
export async function openFeed(url: string) {
  const reader = (await fetch(url)).body!.getReader();
  let text = '';
  const events = () => [...text.matchAll(/^data: (.*)\n/gm)].map(([, data]) => JSON.parse(data));
  return {
    async first(count: number) {
      while (events().length < count) {
        const { value, done } = await reader.read();
        if (done) throw new Error(`The feed ended after: ${text}`);
        text += Buffer.from(value).toString();
      }
      return events().slice(0, count);
    },
    close: () => reader.cancel(),
  };
}
