import type { Route, RouteKind } from '../messaging/responder/route.js';
import type { Router } from '../messaging/responder/router.js';
import { tokenize } from '../messaging/routing/route-syntax.js';
import { type RouteDescription, ROUTES_ROUTE } from '../messaging/routing/route-list.js';
import { nearestPattern } from './nearest-pattern.js';

const INTERACTIONS: Partial<Record<RouteKind, readonly string[]>> = {
  message: ['request-response', 'request-stream', 'fire-and-forget'],
  event: ['fire-and-forget'],
  channel: ['request-channel'],
  push: ['metadata-push'],
};

interface StandardSchema {
  readonly '~standard'?: { readonly jsonSchema?: { input(options: { target: string }): object } };
}

/** Tells the peers that a server has accepted which routes it has. */
export class Reflection {
  private readonly routes: { pattern: string; kind: RouteKind; isLiteral: boolean; schema: unknown }[] = [];
  private descriptions: RouteDescription[] | undefined;

  constructor(router: Router) {
    const route: Route = {
      kind: 'message',
      settings: {},
      foreign: {},
      start: (call) => call.answer({ routes: (this.descriptions ??= this.describe()) }),
      toPeerError: () => undefined,
    };
    router.add(ROUTES_ROUTE, route, true);
    router.suggest = (unknown) =>
      nearestPattern(
        unknown,
        this.routes.flatMap(({ pattern, kind }) => (kind === 'push' ? [] : pattern)),
      );
  }

  add(pattern: string, kind: RouteKind, isLiteral: boolean, schema: unknown): void {
    if (kind in INTERACTIONS) this.routes.push({ pattern, kind, isLiteral, schema });
    this.descriptions = undefined;
  }

  private describe(): RouteDescription[] {
    return this.routes
      .map(({ pattern, kind, isLiteral, schema }) => ({
        route: pattern,
        interactions: INTERACTIONS[kind]!,
        variables: isLiteral ? [] : tokenize(pattern).flatMap((tokens) => tokens.flatMap(({ name }) => name ?? [])),
        schema: jsonSchemaOf(schema as StandardSchema | undefined),
      }))
      .sort((one, other) => (one.route < other.route ? -1 : 1));
  }
}

function jsonSchemaOf(schema: StandardSchema | undefined): object | undefined {
  try {
    return schema?.['~standard']?.jsonSchema?.input({ target: 'draft-2020-12' });
  } catch {
    // The standard's way to say that a schema has no such form, as one with a Date.
    return undefined;
  }
}
