import type { Context } from './context.js';
import { usage } from './exit.js';

/** The `NAME: VALUE` pairs of a flag. A file holds one a line, and a value alone may be `@file` or `@env:NAME`. */
export async function headersOf(context: Context, flag: 'header' | 'wsHeader'): Promise<[string, string][]> {
  const { args, sources, terminal } = context;
  const headers: [string, string][] = [];
  for (const given of args.all(flag)) {
    const source = sources.of(flag, given);
    for await (const line of source.lines()) {
      if (line.trim() === '' && !source.isTyped) continue;
      const [, name, rest] = /^\s*([^\s:]+)\s*:(.*)$/s.exec(line) ?? [];
      if (!name) throw usage(`--${flag} takes NAME:VALUE.`);
      const isReference = line === given && rest.trim().startsWith('@');
      const value = (isReference ? await sources.of(flag, rest.trim()).text() : rest).trim();
      terminal.secrets.addIfNamedSo(name, value);
      headers.push([name, value]);
    }
  }
  return headers;
}
