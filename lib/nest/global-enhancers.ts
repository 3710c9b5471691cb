import type { Type } from '@nestjs/common';
import { type EnhancerConfig, ENHANCER_GETTERS, type Registrar } from './nest-internals.js';

type Kind = keyof typeof ENHANCER_GETTERS;

const KINDS = Object.keys(ENHANCER_GETTERS) as Kind[];

/**
 * Finds the application's global guards, pipes, interceptors and filters that don't apply to a microservice.
 *
 * Nest builds a microservice's handlers once, with the global enhancers that its configuration has at that moment. In a
 * hybrid application, that configuration starts empty unless `inheritAppConfig` is set. This class is made at that
 * moment, and later compares what the handlers got with what the application has.
 */
export class GlobalEnhancers {
  private readonly application: EnhancerConfig;
  private readonly isInherited: boolean;
  private readonly applied: Map<Kind, object[]>;

  constructor({ container, exceptionFiltersContext: { config } }: Registrar) {
    this.application = container.applicationConfig;
    this.isInherited = config === this.application;
    this.applied = new Map(KINDS.map((kind) => [kind, enhancersOf(config, kind)]));
  }

  /** A line for the log, or nothing if all of them apply. */
  describeMissing(): string | undefined {
    const missing = KINDS.flatMap((kind) => {
      const names = this.missing(kind).map(nameOf);
      return names.length > 0 ? `${kind} (${names.join(', ')})` : [];
    });
    if (missing.length === 0) return undefined;
    const cure = this.isInherited
      ? 'They were added after Nest had built the handlers. Add them before connectMicroservice() and init().'
      : 'Pass { inheritAppConfig: true } to connectMicroservice(), and add them before that call.';
    return `The application's global ${missing.join(' and ')} do not apply to RSocket handlers. ${cure}`;
  }

  private missing(kind: Kind): object[] {
    const applied = this.applied.get(kind)!;
    // An application that gives the microservice its own enhancers of this kind means them to differ.
    if (!this.isInherited && applied.length > 0) return [];
    return enhancersOf(this.application, kind).filter((enhancer) => !applied.includes(enhancer));
  }
}

/** A factory provider may give nothing, to turn its enhancer off. */
function enhancersOf(config: EnhancerConfig, kind: Kind): object[] {
  return ENHANCER_GETTERS[kind].flatMap((getter) => config[getter]()).filter(Boolean);
}

/** For a request-scoped enhancer, Nest keeps a wrapper whose `metatype` is the class. */
function nameOf(enhancer: object): string {
  const type = (enhancer as { metatype?: Type }).metatype ?? (enhancer.constructor as Type | undefined);
  return type?.name && type.name !== 'Object' ? type.name : 'unnamed';
}
