import 'reflect-metadata';
import {
  type ArgumentsHost,
  type CanActivate,
  Catch,
  ClassSerializerInterceptor,
  Controller,
  type ExceptionFilter,
  Inject,
  type INestMicroservice,
  type ModuleMetadata,
  type NestInterceptor,
} from '@nestjs/common';
import { NestFactory, Reflector } from '@nestjs/core';
import { EventPattern, MessagePattern, RpcException } from '@nestjs/microservices';
import { ChannelPattern, ClientRSocket, type RSocketContext, RouteParam, ServerRSocket } from 'nestjs-rsocket';
import { catchError, Observable, tap, throwError } from 'rxjs';
import { moduleOf, recordingLogger } from '../support/nest.js';
import { type Form, FORMS, observe, type Services } from './forms.js';
import { guardStorage, interceptorStorage, Probe } from './probe.js';

export type HandlerKind = 'message' | 'event' | 'channel';

const PATTERNS: Record<HandlerKind, (route: string) => MethodDecorator> = {
  message: MessagePattern,
  event: EventPattern,
  channel: ChannelPattern,
};

export const routeOf = (form: Form, kind: HandlerKind, id: string) => `${kind}.${FORMS.indexOf(form)}.${id}`;

const contextOf = (host: ArgumentsHost) => host.switchToRpc().getContext<RSocketContext>();
/** Nothing for the bystander's call. */
const probeOf = (host: ArgumentsHost): Probe | undefined => Probe.of(contextOf(host).getParams().id);

const guard: CanActivate = {
  async canActivate(host) {
    const probe = probeOf(host);
    if (!probe) return true;
    probe.signal = contextOf(host).getSignal();
    probe.peer = contextOf(host).getPeer();
    probe.note('arrival');
    guardStorage.enterWith(probe.id);
    await probe.reach('guard');
    return true;
  },
};

const toProbe = {
  async transform(id: string) {
    await Probe.of(id).reach('pipe');
    return Probe.of(id);
  },
};

/** Outermost. It stands for a transaction, which commits on completion. */
const witness: NestInterceptor = {
  intercept(host, next) {
    const probe = probeOf(host);
    if (!probe) return next.handle();
    probe.interceptorEvents.push('intercept');
    const record = (event: string) => () => void probe.interceptorEvents.push(event);
    return next.handle().pipe(
      tap({
        next: (item) => probe.intercepted.push({ ...item }),
        complete: record('complete'),
        error: record('error'),
        unsubscribe: record('unsubscribe'),
      }),
      tap({ next: () => probe.note('interceptor'), finalize: () => probe.note('interceptor') }),
    );
  },
};

const enterStorage: NestInterceptor = {
  intercept(host, next) {
    const probe = probeOf(host);
    if (!probe) return next.handle();
    return new Observable((subscriber) => interceptorStorage.run(probe.id, () => next.handle().subscribe(subscriber)));
  },
};

@Catch()
class Filter implements ExceptionFilter {
  catch(error: Error, host: ArgumentsHost) {
    const probe = probeOf(host);
    probe?.filtered.push(error.message);
    probe?.note('filter');
    return throwError(() => ({ message: `Filtered: ${error.message}` }));
  }
}

/** A controller with a route for each form and kind of handler. */
function controllerOf(decorator: ClassDecorator) {
  class Forms implements Services {
    constructor(@Inject('UPSTREAM') readonly upstream: ClientRSocket) {}

    @MessagePattern('bystander')
    bystander() {
      return `${guardStorage.getStore()}/${interceptorStorage.getStore()}`;
    }
  }
  for (const form of FORMS) {
    for (const kind of Object.keys(PATTERNS) as HandlerKind[]) {
      const route = routeOf(form, kind, '{id}');
      const decorators = [PATTERNS[kind](route), ...(form.decorators ?? [])];
      const method = { value: form.handler(), configurable: true, writable: true };
      RouteParam('id', toProbe)(Forms.prototype, route, 0);
      Object.defineProperty(Forms.prototype, route, Reflect.decorate(decorators, Forms.prototype, route, method));
    }
  }
  decorator(Forms);
  return Forms;
}

@Controller()
class Upstream {
  @MessagePattern('users.{id}')
  users(@RouteParam('id') id: string) {
    return observe(Probe.of(id)).pipe(catchError((error) => throwError(() => new RpcException(error.message))));
  }

  @MessagePattern('ping')
  ping() {}
}

async function listen(definition: ModuleMetadata, configure?: (app: INestMicroservice) => void) {
  const logger = recordingLogger();
  const strategy = new ServerRSocket({ url: 'tcp://127.0.0.1:0', gracePeriodMs: 200 });
  const app = await NestFactory.createMicroservice(moduleOf(definition), { strategy, logger, abortOnError: false });
  configure?.(app);
  await app.listen();
  const [url] = strategy.urls;
  const client = new ClientRSocket({ url, gracePeriodMs: 200 });
  return { url, client, logs: logger.lines, close: () => client.close().then(() => app.close()) };
}

/** An application that serves every form, and the server that it relays. Many tests share them, and one client. */
export async function startApplication(decorator: ClassDecorator, hasInterceptors: boolean) {
  const upstream = await listen({ controllers: [Upstream] });
  const providers = [{ provide: 'UPSTREAM', useValue: upstream.client }];
  const main = await listen({ controllers: [controllerOf(decorator)], providers }, (app) => {
    app.useGlobalGuards(guard);
    app.useGlobalFilters(new Filter());
    if (hasInterceptors)
      app.useGlobalInterceptors(witness, new ClassSerializerInterceptor(new Reflector()), enterStorage);
  });
  return { ...main, upstream: upstream.client, close: () => main.close().then(upstream.close) };
}

export type Application = Awaited<ReturnType<typeof startApplication>>;
