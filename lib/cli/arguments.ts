import { parseArgs } from 'node:util';
import { MAX_UINT31 } from '../frames/frame.js';
import { usage } from './exit.js';
import { belongsTo, type Command, type FlagName, FLAGS, spellingsOf, withDashes } from './flags.js';

const NAMES = new Map<string, FlagName>(
  Object.entries(FLAGS).flatMap(([name, flag]) => spellingsOf(name, flag).map((each) => [each, name as FlagName])),
);

const PARSER_OPTIONS = Object.fromEntries(
  [...NAMES].map(([spelling, name]) => {
    const type = needsValue(name) ? ('string' as const) : ('boolean' as const);
    return [spelling, spelling.length === 1 ? { type, short: spelling } : { type }];
  }),
);

function needsValue(name: FlagName): boolean {
  return FLAGS[name].value?.startsWith('[') === false;
}

/** The command line, checked against the table of flags. */
export class Arguments {
  readonly command: Command = 'call';
  readonly urls: string[] = [];
  /** In the order given. */
  readonly given: { name: FlagName; value: string }[] = [];

  constructor(argv: readonly string[]) {
    // Strict parsing would refuse `-d -1`, and its errors repeat values.
    const { tokens } = parseArgs({ args: [...argv], options: PARSER_OPTIONS, strict: false, tokens: true });
    let open: { value: string } | undefined;
    for (const token of tokens) {
      if (token.kind === 'positional' && open && /^[\d.]+$/.test(token.value)) open.value = token.value;
      else if (token.kind === 'positional') this.urls.push(token.value);
      open = undefined;
      if (token.kind !== 'option') continue;
      const flag = this.add(token);
      if (FLAGS[flag.name].value && !needsValue(flag.name) && token.value === undefined) open = flag;
    }
    if (['bench', 'echo', 'list'].includes(this.urls[0])) this.command = this.urls.shift() as Command;
    const stray = this.given.find(({ name }) => !belongsTo(FLAGS[name], this.command));
    if (stray) throw usage(`--${stray.name} does not go with ${this.command === 'call' ? 'a call' : this.command}.`);
  }

  has(name: FlagName): boolean {
    return this.given.some((flag) => flag.name === name);
  }

  all(name: FlagName): string[] {
    return this.given.filter((flag) => flag.name === name).map(({ value }) => value);
  }

  text(name: FlagName): string | undefined {
    return this.all(name)[0];
  }

  whole(name: FlagName, min = 1, max: number = MAX_UINT31): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw usage(`--${name} takes a whole number from ${min} to ${max}.`);
  }

  /** Reads seconds, and gives milliseconds. */
  duration(name: FlagName): number | undefined {
    const text = this.text(name);
    if (text === undefined || (text === '' && !needsValue(name))) return undefined;
    const ms = Math.round(Number(text) * 1000);
    if (/^[\d.]+$/.test(text) && ms >= 1 && ms <= MAX_UINT31) return ms;
    throw usage(`--${name} takes seconds, such as 30 or 0.5.`);
  }

  /** The one that was given, of flags that exclude each other. */
  oneOf<Name extends FlagName>(...names: Name[]): Name | undefined {
    const [first, second] = names.filter((name) => this.has(name));
    if (second) throw usage(`Give --${first} or --${second}, not both.`);
    return first;
  }

  rename(from: FlagName, to: FlagName): void {
    for (const flag of this.given) if (flag.name === from) flag.name = to;
  }

  private add(token: { name: string; rawName: string; value?: string; inlineValue?: boolean }): this['given'][number] {
    const { rawName, inlineValue } = token;
    const name = NAMES.get(token.name);
    if (!name) throw usage(unknown(token.name));
    const { value: takes, repeats } = FLAGS[name];
    let { value } = token;
    if (!takes && value !== undefined) throw usage(`${rawName} takes no value.`);
    const tookNextFlag = !inlineValue && value?.startsWith('-') && NAMES.has(value.replace(/^--?|=.*/gs, ''));
    if (needsValue(name) && (value === undefined || tookNextFlag)) throw usage(`${rawName} needs a value: ${takes}.`);
    if (takes && !repeats && this.has(name)) throw usage(`--${name} is given twice.`);
    // rsocket-cli's examples write `-i=@file`.
    if (inlineValue && rawName.length === 2) value = value!.replace(/^=/, '');
    const flag = { name, value: value ?? '' };
    this.given.push(flag);
    return flag;
  }
}

function unknown(spelling: string): string {
  const plain = (text: string): string => text.replace(/[-_]/g, '').toLowerCase();
  const known = [...NAMES.keys()].sort((a, b) => b.length - a.length);
  const same = known.find((each) => plain(each) === plain(spelling));
  if (same) return `${withDashes(spelling)} is unknown. Did you mean ${withDashes(same)}?`;
  // With a space left out or quoted, the rest is the value.
  const start = known.find((each) => each.length > 1 && spelling.startsWith(each) && FLAGS[NAMES.get(each)!].value);
  if (start) return `A flag that starts with --${start} is unknown. Put a space or = before its value, or see --help.`;
  return `${withDashes(spelling.split(/[\s:]/, 1)[0])} is unknown. See --help.`;
}
