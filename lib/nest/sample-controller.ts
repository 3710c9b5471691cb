import { randomUUID } from 'node:crypto';
import { Controller, type NestInterceptor, type PipeTransform, Scope, UseInterceptors } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { throwError } from 'rxjs';
import { type ContextCreator, derive, type ExceptionsHandler } from './nest-internals.js';

interface SampleController {
  handle(data: unknown): unknown;
}

/** What the sample controller is decorated with. */
export const SAMPLE = {
  route: 'sample',
  transport: Symbol('sample'),
  pipe: { transform: (value) => value } as PipeTransform,
  interceptor: { intercept: (_context, next) => next.handle() } as NestInterceptor,
};

/** A controller on which the start-up checks try Nest's private APIs. No module or server ever has it. */
export function newSampleController(payload: ParameterDecorator = Payload(SAMPLE.pipe)): SampleController {
  @Controller({ scope: Scope.TRANSIENT })
  class Sample {
    @MessagePattern(SAMPLE.route, SAMPLE.transport, { isSample: true })
    @UseInterceptors(SAMPLE.interceptor)
    handle(@payload data: unknown): unknown {
      return data;
    }
  }
  // Nest 11 caches a handler's parameters under the name of its class.
  Object.defineProperty(Sample, 'name', { value: `Sample ${randomUUID()}` });
  return new Sample();
}

/**
 * Has Nest build the sample's handler, with some members of its context creator replaced. The application's global
 * enhancers are left out, so that none of its code sees a sample call.
 */
export function buildSampleHandler(
  nests: ContextCreator,
  members: Partial<ContextCreator>,
  controller: SampleController = newSampleController(),
  interceptors: NestInterceptor[] = [],
): (...args: unknown[]) => Promise<unknown> {
  const rethrowing: ExceptionsHandler = { filters: [], handle: (error) => throwError(() => error) };
  const creator = derive(nests, {
    guardsContextCreator: derive(nests.guardsContextCreator, { create: () => [] }),
    pipesContextCreator: derive(nests.pipesContextCreator, { create: () => [] }),
    interceptorsContextCreator: derive(nests.interceptorsContextCreator, { create: () => interceptors }),
    exceptionFiltersContext: { create: () => rethrowing },
    applicationConfig:
      nests.applicationConfig && derive(nests.applicationConfig, { getGlobalPreRequestHooks: () => [] }),
    ...members,
  });
  return creator.create(controller, controller.handle, '', 'handle') as (...args: unknown[]) => Promise<unknown>;
}
