import { decodeUtf8 } from '../frames/utf8.js';
import { type RouteDescription, ROUTES_ROUTE } from '../messaging/routing/route-list.js';
import { ErrorCode, RSocketError } from '../protocol/errors.js';
import type { Context } from './context.js';
import { escapeControls } from './display.js';
import { Exit, ExitCode } from './exit.js';
import { planOf, withConnection } from './plan.js';

const IS_OFF = 'The server does not list its routes. A nestjs-rsocket server does with the option reflection: true.';

/** Writes the routes of a server that has `reflection`. */
export async function list(context: Context): Promise<void> {
  const { args, terminal } = context;
  args.given.push({ name: 'route', value: ROUTES_ROUTE });
  const plan = await terminal.unlessStopped(planOf(context));
  await withConnection(plan, terminal, async (connection) => {
    const reply = await connection
      .requestResponse({ metadata: plan.metadata }, { signal: terminal.signal })
      .catch(unlessUnknown);
    const routes = reply && routesIn(decodeUtf8(reply.data));
    if (!routes) throw new Exit(ExitCode.CALL_FAILED, IS_OFF);
    const lines = args.has('json') ? [JSON.stringify(routes)] : describe(routes);
    for (const line of lines) terminal.print(`${escapeControls(line)}\n`);
  });
}

/** Other libraries report an unknown route as an error of the application. */
function unlessUnknown(error: unknown): undefined {
  const isRefusal = error instanceof RSocketError && error.remote;
  if (isRefusal && (error.errorCode === ErrorCode.INVALID || error.errorCode === ErrorCode.APPLICATION_ERROR)) return;
  throw error;
}

/** Nothing for any other answer, as a handler for all routes may give. */
function routesIn(text: string): RouteDescription[] | undefined {
  try {
    const { routes } = JSON.parse(text) as { routes: RouteDescription[] };
    const isWhole = ({ route, interactions, variables }: RouteDescription): boolean =>
      [route, ...interactions, ...variables].every((word) => typeof word === 'string') &&
      [interactions, variables].every(Array.isArray);
    return routes.every(isWhole) ? routes : undefined;
  } catch {
    return undefined;
  }
}

function describe(routes: readonly RouteDescription[]): string[] {
  const width = routes.reduce((widest, { route }) => Math.max(widest, Math.min(60, route.length)), 0);
  return routes.flatMap(({ route, interactions, variables, schema }) => [
    `${route.padEnd(width)}  ${interactions.join(', ')}`,
    ...(variables.length > 0 ? [`  variables: ${variables.join(', ')}`] : []),
    ...(schema ? [`  payload: ${JSON.stringify(schema)}`] : []),
  ]);
}
