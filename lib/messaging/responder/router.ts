import { RequestOrder } from '../../protocol/link/output-scheduler.js';
import { type RouteMatch, RouteTable } from '../routing/route-table.js';
import type { Route } from './route.js';

/** The handlers of one end. Calls, SETUP and METADATA_PUSH each have a route space of their own. */
export class Router {
  readonly calls = new RouteTable<Route>();
  readonly connects = new RouteTable<Route>();
  readonly pushes = new RouteTable<Route>();
  /** Whether calls to different routes may share a handler that takes them in order. */
  order: RequestOrder = RequestOrder.ROUTE;
  /** Finds a call's handler where the table can't. */
  fallback: ((route: string) => RouteMatch<Route> | undefined) | undefined;
  /** The pattern that an unknown route was likely meant for, where peers may know the routes. */
  suggest: ((route: string) => string | undefined) | undefined;

  /** Throws if the pattern is malformed, or can't be told from another. */
  add(pattern: string, route: Route, isLiteral = false): void {
    const table = route.kind === 'connect' ? this.connects : route.kind === 'push' ? this.pushes : this.calls;
    if (route.settings.concurrency === 1 && !isLiteral && /[{*?]/.test(pattern) && this.order !== RequestOrder.ALL)
      this.order = /^[^.{*?]*\./.test(pattern) ? RequestOrder.FIRST_SEGMENT : RequestOrder.ALL;
    if (isLiteral) table.addExact(pattern, route);
    else table.add(pattern, route);
  }
}

/** The pattern of a connect or push handler that was given none. It also matches the absence of a route. */
export const ANY_ROUTE = '**';
