import { createParamDecorator, type ExecutionContext, type PipeTransform, type Type } from '@nestjs/common';
import type { CallContext } from '../messaging/responder/route.js';
import { callOf } from './rsocket-context.js';

type Pipe = PipeTransform | Type<PipeTransform>;
type NamedDecorator = (nameOrPipe?: string | Pipe, ...pipes: Pipe[]) => ParameterDecorator;
type PlainDecorator = (...pipes: Pipe[]) => ParameterDecorator;

/** On another transport, the parameter is `undefined`. */
function fromContext(read: (context: CallContext, name: string | undefined) => unknown): NamedDecorator {
  return createParamDecorator((name: string | undefined, host: ExecutionContext) => {
    const call = callOf(host.getArgByIndex(1));
    return call && read(call.context, name);
  });
}

const pick = (values: Readonly<Record<string, unknown>>, name: string | undefined): unknown =>
  name === undefined ? values : values[name];

/** A variable of the route, as a string. Without a name, all of them. */
export const RouteParam: NamedDecorator = fromContext((context, name) => pick(context.getParams(), name));

/** A metadata entry of the call, or else of SETUP. Without a name, all of them. */
export const Metadata: NamedDecorator = fromContext((context, name) => pick(context.getMetadata(), name));

/** The call's `Credentials`, or else the connection's. Nothing has checked them. */
export const Auth: PlainDecorator = fromContext((context) => context.getAuth());

/** The cursor that the caller wants to go on after, if any. A handler that takes it promises to do so. */
export const Cursor: PlainDecorator = fromContext((context) => context.getCursor());

/** The `RSocketPeer` that made the call. */
export const Peer: PlainDecorator = fromContext((context) => context.getPeer());
