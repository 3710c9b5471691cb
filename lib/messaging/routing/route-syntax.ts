/** One piece of a segment. `char` is `?`, `star` is `*`, and `rest` is `**` or `{*name}`. */
export interface Token {
  readonly kind: 'text' | 'char' | 'star' | 'variable' | 'rest';
  /** The token as it was written. */
  readonly text: string;
  readonly name?: string;
  readonly regex?: string;
}

const VARIABLE_NAME: RegExp = /^[\p{L}_$][\p{L}\p{M}\p{N}_$-]*$/u;

export function malformed(pattern: string, reason: string): Error {
  return new Error(`Route pattern "${pattern}" is malformed: ${reason}.`);
}

export function escapeDots(value: string): string {
  return value.includes('.') ? value.replaceAll('.', '%2E') : value;
}

/** Spring restores this one spelling, and does no other percent-decoding. */
export function restoreDots(text: string): string {
  return text.includes('%2E') ? text.replaceAll('%2E', '.') : text;
}

/** Splits a pattern into segments, and each segment into tokens. An empty segment has none. */
export function tokenize(pattern: string): Token[][] {
  let segment: Token[] = [];
  const segments = [segment];
  for (let at = 0; at < pattern.length;) {
    if (pattern[at] === '.') {
      segments.push((segment = []));
      at++;
    } else {
      const token = readToken(pattern, at);
      segment.push(token);
      at += token.text.length;
    }
  }
  return segments;
}

function readToken(pattern: string, start: number): Token {
  switch (pattern[start]) {
    case '{':
      return readVariable(pattern, start);
    case '}':
      throw malformed(pattern, 'a "}" has no "{"');
    case '?':
      return { kind: 'char', text: '?' };
    case '*': {
      const opensSegment = start === 0 || pattern[start - 1] === '.';
      return opensSegment && /^\*\*(?:\.|$)/.test(pattern.slice(start))
        ? { kind: 'rest', text: '**' }
        : { kind: 'star', text: '*' };
    }
    default: {
      let end = start + 1;
      while (end < pattern.length && !'.{}?*'.includes(pattern.charAt(end))) end++;
      return { kind: 'text', text: pattern.slice(start, end) };
    }
  }
}

function readVariable(pattern: string, start: number): Token {
  const text = pattern.slice(start, closingBrace(pattern, start) + 1);
  const isRest = text[1] === '*';
  const colon = isRest ? -1 : text.indexOf(':');
  const name = text.slice(isRest ? 2 : 1, colon);
  if (!VARIABLE_NAME.test(name)) throw malformed(pattern, `${text} has no valid variable name`);
  if (colon < 0) return { kind: isRest ? 'rest' : 'variable', text, name };

  const regex = text.slice(colon + 1, -1);
  if (regex === '') throw malformed(pattern, `${text} has no regular expression after its ":"`);
  return { kind: 'variable', text, name, regex };
}

function closingBrace(pattern: string, start: number): number {
  let depth = 0;
  for (let at = start; at < pattern.length; at++) {
    const char = pattern[at];
    if (char === '\\') at++;
    else if (char === '{') depth++;
    else if (char === '}' && --depth === 0) return at;
    else if (char === '.') {
      throw malformed(
        pattern,
        'a "{" is still open at a ".". In a regular expression, write "\\." for a dot and "[^]" for any character',
      );
    }
  }
  throw malformed(pattern, 'a "{" has no "}"');
}
