import { RouteTable } from '../messaging/routing/route-table.js';
import type { ObservedCall } from '../messaging/telemetry.js';

/** What the semantic conventions call a method that is not known. */
export const OTHER_METHOD = '_OTHER';
/** More than an application has, unless it puts values into its templates. */
const MAX_TEMPLATES = 256;

/** Names calls by their patterns. A route can hold ids, and comes in any number, so it is never a name. */
export class MethodNames {
  private readonly listed: ReadonlySet<string>;
  private readonly patterns = new RouteTable<true>();
  private readonly templates = new Set<string>();

  constructor(routes: readonly string[]) {
    this.listed = new Set(routes);
    // The text of one of Nest's object patterns has braces too, but matches only itself.
    for (const route of this.listed) if (!/^\{\s*"/.test(route)) this.patterns.add(route, true);
  }

  of({ side, pattern, hasParams }: ObservedCall): string {
    if (pattern === undefined) return OTHER_METHOD;
    if (side === 'responder' || this.listed.has(pattern)) return pattern;
    const isTemplate = hasParams && pattern.includes('{');
    return this.patterns.match(pattern)?.pattern ?? (isTemplate ? this.admit(pattern) : OTHER_METHOD);
  }

  private admit(template: string): string {
    if (this.templates.size < MAX_TEMPLATES) this.templates.add(template);
    return this.templates.has(template) ? template : OTHER_METHOD;
  }
}
