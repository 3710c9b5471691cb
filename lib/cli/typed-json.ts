import { randomUUID } from 'node:crypto';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Parses JSON that is known to be valid. An integer that a number would round becomes a bigint. */
export function parseExactly(json: string): unknown {
  const mark = randomUUID();
  const marked = json.replace(STRING_OR_NUMBER, (token) => {
    if (token.startsWith('"')) return token;
    const integer = /^(-?\d+)(\.0+)?$/.exec(token)?.[1];
    if (integer) return Number.isSafeInteger(Number(integer)) ? token : `"${mark}${integer}"`;
    if (!Number.isFinite(Number(token))) throw new RangeError('A number is too large for a float.');
    return token;
  });
  if (marked === json) return JSON.parse(json);
  return JSON.parse(marked, (_name, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

/** Where and why text is not JSON, without an excerpt, which may hold a password. Nothing if it is JSON. */
export function findJsonFault(text: string): { line: number | undefined; reason: string } | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    const { message } = error as Error;
    const position = /at position (\d+)(?: \(line.*)?$/.exec(message)?.[1];
    const line = position === undefined ? undefined : text.slice(0, Number(position)).split('\n').length;
    const reason = message.replace(/, (\.\.\.)?".*is not valid JSON$/s, '').replace(/( in JSON)? at position .*/, '');
    return { line, reason: reason.endsWith('is not valid JSON') ? 'Unexpected text' : reason };
  }
}
