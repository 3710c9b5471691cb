/** A server with `reflection` answers it with `{ routes }`. */
export const ROUTES_ROUTE = 'nestjs-rsocket.routes';

export interface RouteDescription {
  readonly route: string;
  readonly interactions: readonly string[];
  readonly variables: readonly string[];
  /** The JSON Schema of its payload, or of each item of a channel. */
  readonly schema?: object | undefined;
}
