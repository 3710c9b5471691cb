import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { type ClientRSocket, RSocketController } from 'nestjs-rsocket';
import { lastValueFrom, map, type Observable } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/waiting.js';
import { type Application, type HandlerKind, routeOf, startApplication } from './application.js';
import { type Form, FORMS } from './forms.js';
import { guardStorage, Probe, type Script } from './probe.js';

// The library takes another way through Nest where a route has no interceptors.
const SETUPS = [
  { name: 'an @RSocketController', decorator: RSocketController(), hasInterceptors: true },
  { name: 'a @Controller', decorator: Controller(), hasInterceptors: true },
  { name: 'a @Controller without interceptors', decorator: Controller(), hasInterceptors: false },
];

interface Reply {
  data?: unknown;
  metadata?: Record<string, unknown>;
}

interface Interaction {
  name: string;
  kind: HandlerKind;
  call(client: ClientRSocket, route: string): Observable<Reply>;
  /** Only the first item of a source is wanted. */
  takesOne?: boolean;
  /** The caller gets no items, and can't cancel. */
  isOneWay?: boolean;
  hidesMetadata?: boolean;
}

/** Each item but the first is then pulled when a frame arrives, and not by the handler's own call. */
const ONE_BY_ONE = { prefetch: 1 };
const toReply = map((data): Reply => ({ data }));
const emit = (client: ClientRSocket, route: string) => client.emit(route, {}).pipe(toReply);

const INTERACTIONS: Interaction[] = [
  { name: 'send', kind: 'message', hidesMetadata: true, call: (client, route) => client.send(route, {}).pipe(toReply) },
  { name: 'request', kind: 'message', takesOne: true, call: (client, route) => client.request(route).withMetadata() },
  {
    name: 'stream',
    kind: 'message',
    call: (client, route) => client.stream(route, {}, ONE_BY_ONE).withMetadata(),
  },
  { name: 'channel', kind: 'channel', call: (client, route) => client.channel(route, [{}], ONE_BY_ONE).withMetadata() },
  { name: 'emit', kind: 'event', isOneWay: true, call: emit },
  { name: 'emit to a @MessagePattern', kind: 'message', isOneWay: true, takesOne: true, call: emit },
];

/** How a call is to go, and what must come of it. */
interface Plan {
  script: Script;
  /** What the caller does once the call has paused, or else has given its first item. */
  action?: 'cancel' | 'disconnect';
  /** How many items pass before the end. Absent where that depends on speed. */
  items?: number;
  outcome: 'complete' | 'error' | 'unsubscribe';
}

const LENGTH = 3;

function interrupted(action: Plan['action'], form: Form, { takesOne }: Interaction): Plan | undefined {
  const items = form.isSingle || takesOne ? 0 : 1;
  if (!form.isSync) return { script: { length: LENGTH, pausesAt: items }, action, items, outcome: 'unsubscribe' };
  return items > 0 ? { script: { length: Infinity }, action, outcome: 'unsubscribe' } : undefined;
}

function cancelledEarly({ isOneWay }: Interaction, script: Omit<Script, 'length'>): Plan | undefined {
  if (isOneWay) return undefined;
  return { script: { length: LENGTH, ...script }, action: 'cancel', items: 0, outcome: 'unsubscribe' };
}

/** A method that is not async can be late only because its pipe is. */
const beforeReturn = (form: Form) => (form.awaits ? 'handler' : 'pipe');

/** Each gives no plan where it can't happen. */
const ENDINGS: Record<string, (form: Form, interaction: Interaction) => Plan | undefined> = {
  completes: (form, { takesOne }) => ({
    script: { length: LENGTH },
    items: form.isSingle || takesOne ? 1 : LENGTH,
    outcome: 'complete',
  }),
  'fails at once': () => ({ script: { length: LENGTH, failsAt: 0 }, items: 0, outcome: 'error' }),
  'fails midway': (form, { takesOne }) =>
    form.isSingle || takesOne
      ? undefined
      : { script: { length: LENGTH, failsAt: 1, pausesAt: form.isSync ? undefined : 1 }, items: 1, outcome: 'error' },
  'is cancelled midway': (form, interaction) =>
    interaction.isOneWay ? undefined : interrupted('cancel', form, interaction),
  'is cancelled while a guard runs': (_form, interaction) => cancelledEarly(interaction, { pausesAt: 'guard' }),
  'is cancelled before the handler has returned': (form, interaction) =>
    cancelledEarly(interaction, { pausesAt: beforeReturn(form) }),
  'is cancelled before the handler has returned, and then fails': (form, interaction) =>
    cancelledEarly(interaction, { pausesAt: beforeReturn(form), failsAt: 0 }),
  'loses its connection': (form, interaction) => {
    if (!interaction.isOneWay) return interrupted('disconnect', form, interaction);
    if (form.isSync || interaction.kind !== 'event') return undefined;
    // An event that has begun goes on.
    const [pausesAt, items] = form.isSingle ? [0, 1] : [1, LENGTH];
    return { script: { length: LENGTH, pausesAt }, action: 'disconnect', items, outcome: 'complete' };
  },
};

interface Cell {
  form: Form;
  interaction: Interaction;
  plan: Plan;
  hasInterceptors: boolean;
}

/** What an anonymous call on the same connection finds in the storages. Its answer follows all that was sent before. */
const askBystander = (client: ClientRSocket) => lastValueFrom(client.request('bystander'));

/** Makes the call, ends it as planned, and waits until the server is done with it. */
async function play(application: Application, { form, interaction, plan, hasInterceptors }: Cell) {
  const probe = new Probe(plan.script);
  afterTest(() => probe.abandon());
  const proxy = plan.action === 'disconnect' ? await TcpProxy.to(application.url) : undefined;
  afterTest(() => proxy?.close());
  const client = proxy ? clientFor(proxy.url, { reconnect: false, logger: recordingLogger() }) : application.client;
  const logsBefore = application.logs.length;

  const replies: Reply[] = [];
  const callerContexts = new Set<unknown>();
  let end: string | undefined;
  const subscription = guardStorage.run('caller', () =>
    interaction.call(client, routeOf(form, interaction.kind, probe.id)).subscribe({
      next: (reply) => (replies.push(reply), callerContexts.add(guardStorage.getStore())),
      error: (error) => (end = plan.action ? error.errorCodeName : error.message),
      complete: () => (end = 'complete'),
    }),
  );
  afterTest(() => subscription.unsubscribe());

  const { pausesAt } = plan.script;
  const bystanders = new Set<unknown>();
  if (pausesAt !== undefined) {
    await until(() => probe.hasPaused);
    if (form.isRelayed) await askUpstream(application);
    bystanders.add(await askBystander(client));
  } else if (plan.action) {
    await until(() => replies.length > 0);
  }

  if (plan.action === 'cancel') subscription.unsubscribe();
  if (proxy) {
    const { closed } = probe.peer!;
    proxy.cut();
    await closed;
  }
  if (plan.outcome === 'unsubscribe') await until(() => probe.signal!.aborted);
  // A source that can be stopped while it waits must be, without another item.
  if (plan.outcome !== 'unsubscribe' || form.blocks || typeof pausesAt === 'string') probe.goOn();

  // A call that is cancelled early need not reach its handler, nor the upstream server.
  const mayNotStart = pausesAt === 'guard' || (typeof pausesAt === 'string' && form.isRelayed);
  if (mayNotStart) await askBystander(client);
  if (mayNotStart && form.isRelayed) await askUpstream(application);
  await until(() => probe.cleanups >= (mayNotStart ? probe.starts : 1));
  if (plan.action !== 'cancel') await until(() => end);
  if (hasInterceptors) await until(() => probe.interceptorEvents.length !== 1);
  probe.goOn();
  bystanders.add(await askBystander(application.client));
  return { probe, replies, end, callerContexts, bystanders, mayNotStart, logs: application.logs.slice(logsBefore) };
}

const askUpstream = ({ upstream }: Application) => lastValueFrom(upstream.request('ping'), { defaultValue: null });

type Played = Awaited<ReturnType<typeof play>>;

/** What was found and what is right, by name. One comparison of them all shows every fault of a cell, and is faster. */
type Findings = Record<string, [found: unknown, right: unknown] | false | undefined>;

function serialization({ probe, replies }: Played, { form, interaction, plan, hasInterceptors }: Cell): Findings {
  const { isOneWay, takesOne, hidesMetadata } = interaction;
  const ids = Array.from({ length: plan.items ?? 1 }, (_, id) => id);
  const users = ids.map((id) => (hasInterceptors ? { id } : { id, password: 'secret' }));
  // An endless source gives any number of items, and so may an Observable whose values nobody wants.
  const isCounted = plan.items !== undefined && !(isOneWay && takesOne && form.isPushed);
  const counted = <T>(items: T[]) => (isCounted ? items : items.slice(0, 1));
  const hasMetadata = form.hasMetadata && !isOneWay && !hidesMetadata;
  return {
    intercepted: hasInterceptors && [counted(probe.intercepted), users],
    received: !isOneWay && [counted(replies).map(({ data }) => data), users],
    metadata: hasMetadata && [counted(replies).map(({ metadata }) => metadata?.id), ids.map(String)],
  };
}

const SUM = /^(\d+) more like this/;

function filters({ probe, logs }: Played, { interaction, plan }: Cell): Findings {
  // An error that comes after a cancellation has nobody to go to. It may be filtered or logged.
  if (plan.outcome === 'unsubscribe' && plan.script.failsAt !== undefined) return {};
  const errors = plan.outcome === 'error' ? [`${probe.id} broke`] : [];
  return {
    filtered: [probe.filtered, errors],
    // Most failures of events are summed up, so they are counted at the end.
    logged: [
      logs.filter((line) => !SUM.test(line) && !(interaction.isOneWay && line.includes(`Filtered: ${errors[0]}`))),
      [],
    ],
  };
}

function completion({ probe, end }: Played, { interaction, plan, hasInterceptors }: Cell): Findings {
  const interruption = plan.action === 'disconnect' ? 'CONNECTION_ERROR' : undefined;
  const ends = { complete: 'complete', error: `Filtered: ${probe.id} broke`, unsubscribe: interruption };
  // Interceptors need not begin for a call that is over, but one that has begun must hear of the end.
  const isSkipped = plan.script.pausesAt === 'guard' && probe.interceptorEvents.length === 0;
  return {
    endAtCaller: [end, interaction.isOneWay ? 'complete' : ends[plan.outcome]],
    interceptorEvents: hasInterceptors && !isSkipped && [probe.interceptorEvents, ['intercept', plan.outcome]],
  };
}

function contexts({ probe, callerContexts, bystanders }: Played, { form, hasInterceptors }: Cell): Findings {
  const none = 'undefined/undefined';
  const own = `${probe.id}/${hasInterceptors ? probe.id : undefined}`;
  const inSource = [form.isRelayed ? none : own];
  // Code outside the interceptor that enters a storage may be called from within it, or not.
  const outside = [own, `${probe.id}/undefined`];
  const allowed: Record<string, string[]> = {
    arrival: [none],
    handler: inSource,
    item: inSource,
    cleanup: inSource,
    relay: [own],
    operator: [own],
    interceptor: outside,
    filter: outside,
  };
  const wrong = Object.entries(probe.contexts).flatMap(([place, seen]) =>
    [...seen].filter((context) => !allowed[place].includes(context)).map((context) => `${place} saw ${context}`),
  );
  return {
    wrongContexts: [wrong, []],
    contextsOfBystanders: [[...bystanders], [none]],
    contextsAtCaller: callerContexts.size > 0 && [[...callerContexts], ['caller']],
  };
}

function cleanup({ probe, mayNotStart }: Played, { form, interaction, plan }: Cell): Findings {
  const times = mayNotStart && probe.starts === 0 ? 0 : 1;
  const mustStop = !form.isPushed && (plan.outcome === 'unsubscribe' || interaction.takesOne);
  return {
    starts: [probe.starts, times],
    cleanups: [probe.cleanups, times],
    // A source that is read to its end cleans up too, but has not been stopped.
    hasRunOut: mustStop && [probe.hasRunOut, false],
  };
}

function check(played: Played, cell: Cell) {
  const findings = [serialization, filters, completion, contexts, cleanup].flatMap((aspect) =>
    Object.entries(aspect(played, cell)),
  );
  const side = (index: 0 | 1) => Object.fromEntries(findings.map(([name, pair]) => [name, pair && pair[index]]));
  expect(side(0)).toEqual(side(1));
}

describe.each(SETUPS)('in $name', ({ decorator, hasInterceptors }) => {
  let application: Application;
  let failedEvents = 0;

  beforeAll(async () => {
    application = await startApplication(decorator, hasInterceptors);
  });

  afterAll(async () => {
    await application.close();
    const lines = application.logs.filter((line) => line.includes('Filtered: '));
    const logged = lines.reduce((sum, line) => sum + Number(SUM.exec(line)?.[1] ?? 1), 0);
    expect(logged).toBeGreaterThanOrEqual(failedEvents);
  });

  describe.each(FORMS)('a handler that gives $name', (form) => {
    for (const interaction of INTERACTIONS) {
      for (const [ending, planFor] of Object.entries(ENDINGS)) {
        const plan = planFor(form, interaction);
        if (!plan) continue;
        test(`is called by ${interaction.name}, and ${ending}`, async () => {
          const cell = { form, interaction, plan, hasInterceptors };
          if (interaction.isOneWay && plan.outcome === 'error') failedEvents++;
          check(await play(application, cell), cell);
        });
      }
    }
  });
});
