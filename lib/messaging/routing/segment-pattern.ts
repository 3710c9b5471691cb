import { malformed, restoreDots, type Token } from './route-syntax.js';

/**
 * A regular expression that shares its segment is tried on many slices of it, at a cost that grows
 * faster than the length. No routing entry can hold a longer segment; only text metadata can.
 */
const MAX_SLICED_LENGTH: number = 255;

interface Part {
  readonly kind: Token['kind'];
  /** What a `text` part must equal; empty for other kinds. */
  readonly text: string;
  readonly regex: RegExp | undefined;
}

interface Search {
  readonly segment: string;
  /** By part: where it ends in the match that was found. */
  readonly ends: number[];
  /** By wildcard: the lowest end that has failed. Every end above it has failed too. */
  readonly lowestFailed: number[];
  /** The pairs of regular expression and end after which the remaining parts have failed. */
  deadEnds: Set<number> | undefined;
}

/**
 * Matches one segment that has pattern syntax. Earlier wildcards take as much as they can, as in
 * the regular expression that Spring builds, but no failed position is tried twice.
 */
export class SegmentPattern {
  /** Equal for segments that differ only in the names of their variables. */
  readonly shape: string;
  readonly prefix: string;
  readonly suffix: string;
  /** Whether it is a lone `{name}`, which takes any segment that is not empty. */
  readonly isVariable: boolean;
  private readonly tokens: readonly Token[];
  private readonly parts: readonly Part[];
  private readonly minLength: number;
  private readonly maxLength: number;

  constructor(pattern: string, tokens: readonly Token[], endsPattern: boolean) {
    this.tokens = tokens;
    this.parts = tokens.map(({ kind, text, regex }) => ({
      kind,
      text: kind === 'text' ? restoreDots(text) : '',
      regex: regex === undefined ? undefined : compile(pattern, text, regex),
    }));
    this.isVariable = tokens.length === 1 && tokens[0].kind === 'variable' && tokens[0].regex === undefined;
    this.prefix = this.parts[0]?.text ?? '';
    this.suffix = this.parts.at(-1)?.text ?? '';
    this.minLength = endsPattern && tokens.every(({ kind }) => kind === 'star') ? 0 : 1;
    const slices = tokens.length > 1 && this.parts.some(({ regex }) => regex !== undefined);
    this.maxLength = slices ? MAX_SLICED_LENGTH : Infinity;
    this.shape = `${this.minLength}${tokens.map(withoutName).join('')}`;
  }

  matches(segment: string): boolean {
    if (segment.length < this.minLength || segment.length > this.maxLength) return false;
    const first = this.parts[0];
    if (this.parts.length === 1 && first?.kind !== 'char') {
      return first?.regex?.test(segment) ?? true;
    }
    return this.fit(newSearch(segment), 0, 0);
  }

  /** Adds the variables of a segment that is known to match. */
  capture(segment: string, params: Record<string, string>): void {
    if (this.tokens.length === 1) {
      const name = this.tokens[0]?.name;
      if (name !== undefined) params[name] = segment;
      return;
    }
    const search = newSearch(segment);
    this.fit(search, 0, 0);
    this.tokens.forEach(({ name }, index) => {
      if (name === undefined) return;
      params[name] = segment.slice(search.ends[index - 1] ?? 0, search.ends[index]);
    });
  }

  private fit(search: Search, index: number, start: number): boolean {
    const { segment } = search;
    const part = this.parts[index];
    if (part === undefined) return start === segment.length;
    if (part.kind === 'text') {
      return segment.startsWith(part.text, start) && this.endAt(search, index, start + part.text.length);
    }
    if (part.kind === 'char') {
      const end = start + (splitsCharacter(segment, start + 1) ? 2 : 1);
      return start < segment.length && this.endAt(search, index, end);
    }
    if (part.regex !== undefined) return this.fitRegex(search, index, start, part.regex);

    for (let end = (search.lowestFailed[index] ?? segment.length + 1) - 1; end >= start; end--) {
      if (!splitsCharacter(segment, end) && this.endAt(search, index, end)) return true;
      search.lowestFailed[index] = end;
    }
    return false;
  }

  private fitRegex(search: Search, index: number, start: number, regex: RegExp): boolean {
    const { segment } = search;
    const next = this.parts[index + 1];
    if (next === undefined) {
      return regex.test(segment.slice(start)) && this.endAt(search, index, segment.length);
    }
    for (let end = segment.length; end >= start; end--) {
      if (!segment.startsWith(next.text, end) || splitsCharacter(segment, end)) continue;
      const key = index * (segment.length + 1) + end;
      if (search.deadEnds?.has(key) || !regex.test(segment.slice(start, end))) continue;
      if (this.endAt(search, index, end)) return true;
      (search.deadEnds ??= new Set()).add(key);
    }
    return false;
  }

  private endAt(search: Search, index: number, end: number): boolean {
    search.ends[index] = end;
    return this.fit(search, index + 1, end);
  }
}

function newSearch(segment: string): Search {
  return { segment, ends: [], lowestFailed: [], deadEnds: undefined };
}

function splitsCharacter(text: string, at: number): boolean {
  return at > 0 && (text.codePointAt(at - 1) ?? 0) > 0xffff;
}

function withoutName({ kind, text, regex }: Token): string {
  return kind === 'variable' ? `{${regex ?? ''}}` : restoreDots(text);
}

function compile(pattern: string, variable: string, regex: string): RegExp {
  // Java lets any punctuation be escaped; JavaScript's Unicode mode refuses "\-" or "\_".
  const source = regex.replace(/\\(.)/gs, (escape: string, char: string) =>
    /[ -/:-@[-`{-~]/.test(char) ? `\\x${char.charCodeAt(0).toString(16)}` : escape,
  );
  let groups: number;
  try {
    // The empty alternative always matches, so the result has a slot for every group.
    groups = (new RegExp(`${source}|`, 'u').exec('')?.length ?? 1) - 1;
  } catch (error) {
    throw malformed(pattern, `${variable} does not compile (${(error as Error).message})`);
  }
  if (groups > 0) throw malformed(pattern, `${variable} has a capture group. Write "(?:" for "("`);
  return new RegExp(`^(?:${source})$`, 'u');
}
