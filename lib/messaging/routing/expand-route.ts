import { quote } from '../../frames/quote.js';
import type { Settings } from '../../protocol/settings.js';
import { BoundedCache } from '../bounded-cache.js';
import { OnceWarning } from '../once-warning.js';
import { escapeDots, tokenize } from './route-syntax.js';

interface Template {
  readonly variables: readonly { readonly before: string; readonly name: string }[];
  readonly tail: string;
}

const MAX_CACHED_TEMPLATES: number = 1024;
const MAX_CACHED_LENGTH: number = 1024;
const templates: BoundedCache<string, Template> = new BoundedCache(MAX_CACHED_TEMPLATES);
const escapedDot: OnceWarning = new OnceWarning();

/**
 * Fills `{id}`, `{id:regex}` and `{*rest}` by name. A `.` in a value becomes `%2E`, so that a value
 * never adds a segment. Checking a value against its regular expression is left to the responder.
 * @param logger Is told of a value that already contains `%2E`. Spring's syntax has no way to escape that.
 */
export function expandRoute(
  template: string,
  params: Readonly<Record<string, string | number | bigint | boolean>>,
  logger?: Settings['logger'],
): string {
  let parsed = templates.get(template);
  if (parsed === undefined) {
    parsed = parse(template);
    if (template.length <= MAX_CACHED_LENGTH) templates.set(template, parsed);
  }
  let route = '';
  for (const { before, name } of parsed.variables) {
    const text = textOf(params[name]);
    if (text === '') {
      throw new Error(
        `Route "${template}" has no value for "${name}". Give params.${name} a non-empty string, a number, a bigint or a boolean.`,
      );
    }
    if (logger && text.includes('%2E')) {
      const what = `The value for ${quote(name)} in the route ${quote(template)} contains "%2E", which arrives as a dot.`;
      escapedDot.log(logger, name, `${what} If the handler needs the exact text, send it as data.`);
    }
    route += before + escapeDots(text);
  }
  return route + parsed.tail;
}

/** Empty for all else, which also covers what `params` inherits, such as `constructor`. */
function textOf(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return value;
    case 'number':
    case 'bigint':
    case 'boolean':
      return String(value);
    default:
      return '';
  }
}

function parse(template: string): Template {
  const variables: { before: string; name: string }[] = [];
  let literal = '';
  for (const [index, tokens] of tokenize(template).entries()) {
    if (index > 0) literal += '.';
    for (const { text, name } of tokens) {
      if (name === undefined) {
        literal += text;
      } else {
        variables.push({ before: literal, name });
        literal = '';
      }
    }
  }
  return { variables, tail: literal };
}
