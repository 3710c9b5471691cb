import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { Topics, type TopicsOptions } from '../topics/topics.js';

interface TopicsAsyncOptions extends Pick<ModuleMetadata, 'imports'>, Pick<FactoryProvider, 'inject'> {
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- Whatever `inject` names, as in Nest's own modules.
  useFactory: (...injected: any[]) => TopicsOptions | Promise<TopicsOptions>;
}

/** Provides `Topics` to the whole application, and closes it after the servers have drained. */
@Module({})
export class TopicsModule implements OnApplicationShutdown {
  readonly #topics: Topics;

  constructor(@Inject(Topics) topics: Topics) {
    this.#topics = topics;
  }

  static register(options: TopicsOptions = {}): DynamicModule {
    return TopicsModule.registerAsync({ useFactory: () => options });
  }

  static registerAsync({ imports, inject, useFactory }: TopicsAsyncOptions): DynamicModule {
    const create = async (...injected: unknown[]): Promise<Topics> => new Topics(await useFactory(...injected));
    return {
      module: TopicsModule,
      global: true,
      imports: imports ?? [],
      providers: [{ provide: Topics, inject, useFactory: create }],
      exports: [Topics],
    };
  }

  onApplicationShutdown(): Promise<void> {
    return this.#topics.close();
  }
}
