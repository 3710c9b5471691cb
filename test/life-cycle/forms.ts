import { Readable, type ReadableOptions } from 'node:stream';
import { SerializeOptions } from '@nestjs/common';
import { type ClientRSocket, RSocketRecord } from 'nestjs-rsocket';
import { map, Observable, type Observer, of, Subject } from 'rxjs';
import ts from 'typescript';
import { asStranger, type Probe, User } from './probe.js';

export interface Services {
  upstream: ClientRSocket;
}

type Handler = (this: Services, probe: Probe) => unknown;

/** One way to write a handler. It calls `start`, takes its items from the probe, and calls `cleanUp` when it is released. */
export interface Form {
  name: string;
  /** Makes the method anew for each route, because Nest keeps a route's metadata on the function. */
  handler: () => Handler;
  /** Written below the pattern decorator. */
  decorators?: MethodDecorator[];
  /** It gives one value. */
  isSingle?: boolean;
  /** It can't wait for an item. */
  isSync?: boolean;
  /** JavaScript can't stop it while it waits for an item. */
  blocks?: boolean;
  /** Its items come unasked, so it may get further than its reader. */
  isPushed?: boolean;
  /** It is an async method that reaches the stage `'handler'`. */
  awaits?: boolean;
  /** Each item carries its id as metadata. */
  hasMetadata?: boolean;
  /** Its items are made and cleaned up by the upstream server, which hears of the call only once it is read. */
  isRelayed?: boolean;
}

async function* generate<T = User>(probe: Probe, wrap = (user: User) => user as T) {
  probe.start();
  try {
    for (let user; (user = await probe.wait());) yield wrap(user);
  } finally {
    probe.cleanUp();
  }
}

async function feed(probe: Probe, observer: Observer<User>, isClosed: () => boolean) {
  try {
    for (let user; !isClosed() && (user = await probe.wait());) observer.next(user);
    observer.complete();
  } catch (error) {
    observer.error(error);
  }
}

export function observe(probe: Probe) {
  return new Observable<User>((subscriber) => {
    probe.start();
    void feed(probe, subscriber, () => subscriber.closed);
    return () => probe.cleanUp();
  });
}

function single(probe: Probe) {
  probe.start();
  try {
    return probe.take()!;
  } finally {
    probe.cleanUp();
  }
}

function nodeStream(probe: Probe, options?: ReadableOptions) {
  probe.start();
  return new Readable({
    objectMode: true,
    highWaterMark: 0,
    read() {
      probe.wait().then(
        (user) => this.push(user ?? null),
        (error) => this.destroy(error),
      );
    },
    destroy(error, done) {
      probe.cleanUp();
      done(error);
    },
    ...options,
  });
}

const toRecord = (user: User) => new RSocketRecord(user, { metadata: { id: user.id } });

const relay = ({ upstream }: Services, probe: Probe) => {
  probe.note('relay');
  return upstream.stream<User>(`users.${probe.id}`);
};

/** Replaces the method, as decorators for tracing and transactions do. */
const Wrapped: MethodDecorator = (_target, _key, descriptor: PropertyDescriptor) => {
  const method = descriptor.value;
  descriptor.value = async function (this: Services, probe: Probe) {
    await probe.reach('handler');
    return method.call(this, probe);
  };
};

/** A generator as TypeScript emits it for a target that has none: a plain function, with helpers. */
function compiled(target: 'ES5' | 'ES2017', kind: 'async' | 'sync') {
  const source = `${kind === 'async' ? 'async' : ''} function* handler(probe) {
    probe.start();
    try {
      for (let user; (user = ${kind === 'async' ? 'await probe.wait()' : 'probe.take()'}); ) yield user;
    } finally {
      probe.cleanUp();
    }
  }`;
  const code = ts.transpile(source, { target: ts.ScriptTarget[target] });
  if (!/__(asyncG|g)enerator\(/.test(code)) throw new Error(`TypeScript has left the generator as it was: ${code}`);
  return new Function(`${code}; return handler;`) as () => Handler;
}

export const FORMS: Form[] = [
  { name: 'a value', isSingle: true, isSync: true, handler: () => (probe) => single(probe) },
  {
    name: 'a record',
    isSingle: true,
    isSync: true,
    hasMetadata: true,
    handler: () => (probe) => toRecord(single(probe)),
  },
  {
    name: 'a promise',
    isSingle: true,
    blocks: true,
    awaits: true,
    handler: () => async (probe) => {
      await probe.reach('handler');
      await probe.reach(0);
      return single(probe);
    },
  },
  { name: 'an Observable', isPushed: true, handler: () => (probe) => observe(probe) },
  {
    name: 'a Subject that a stranger feeds',
    isPushed: true,
    handler: () => (probe) => {
      const subject = new Subject<User>();
      const stranger: Observer<User> = {
        next: (user) => asStranger(() => subject.next(user)),
        error: (error) => asStranger(() => subject.error(error)),
        complete: () => asStranger(() => subject.complete()),
      };
      return new Observable<User>((subscriber) => {
        probe.start();
        subject.subscribe(subscriber);
        void feed(probe, stranger, () => !subject.observed);
        return () => probe.cleanUp();
      });
    },
  },
  {
    name: 'an inline async generator',
    blocks: true,
    handler: () =>
      async function* (probe) {
        yield* generate(probe);
      },
  },
  {
    name: 'an inline sync generator',
    isSync: true,
    handler: () =>
      function* (probe) {
        probe.start();
        try {
          for (let user; (user = probe.take());) yield user;
        } finally {
          probe.cleanUp();
        }
      },
  },
  { name: "a service's generator", blocks: true, handler: () => (probe) => generate(probe) },
  {
    name: 'a promise of a generator',
    blocks: true,
    awaits: true,
    handler: () => async (probe) => {
      await probe.reach('handler');
      return generate(probe);
    },
  },
  {
    name: 'a generator that a decorator wraps',
    blocks: true,
    awaits: true,
    decorators: [Wrapped],
    handler: () =>
      async function* (probe) {
        yield* generate(probe);
      },
  },
  { name: 'an async generator compiled to ES2017', blocks: true, handler: compiled('ES2017', 'async') },
  { name: 'an async generator compiled to ES5', blocks: true, handler: compiled('ES5', 'async') },
  { name: 'a sync generator compiled to ES5', isSync: true, handler: compiled('ES5', 'sync') },
  {
    name: 'a hand-written async iterator',
    handler: () => (probe) => {
      probe.start();
      // It is written for `for await`, which does not call `return` once `next` has ended or thrown.
      const end = () => (probe.cleanUp(), { done: true, value: undefined });
      let isStopped = false;
      const iterator = {
        async next() {
          try {
            const value = await probe.wait();
            return value || isStopped ? { done: false, value } : end();
          } catch (error) {
            if (!isStopped) end();
            throw error;
          }
        },
        async return() {
          isStopped = true;
          return end();
        },
      };
      return { [Symbol.asyncIterator]: () => iterator };
    },
  },
  { name: 'a Node stream', handler: () => (probe) => nodeStream(probe) },
  {
    name: 'a Node stream that opens at once, like a file',
    blocks: true,
    // An error from `construct` is emitted even if the stream has been destroyed, or was never read.
    handler: () => (probe) =>
      nodeStream(probe, {
        construct(done) {
          probe.wait().then((user) => (this.push(user), done()), done);
        },
      }),
  },
  {
    name: 'a web stream',
    handler: () => (probe) => {
      probe.start();
      let isCancelled = false;
      const source: UnderlyingDefaultSource<User> = {
        async pull(controller) {
          try {
            const user = await probe.wait();
            if (user) return controller.enqueue(user);
            controller.close();
          } catch (error) {
            controller.error(error);
          }
          if (!isCancelled) probe.cleanUp();
        },
        cancel() {
          isCancelled = true;
          probe.cleanUp();
        },
      };
      return new ReadableStream(source, { highWaterMark: 0 });
    },
  },
  { name: 'an Observable of a generator', blocks: true, handler: () => (probe) => of(generate(probe)) },
  {
    name: 'a generator of records',
    blocks: true,
    hasMetadata: true,
    handler: () => (probe) => generate(probe, toRecord),
  },
  {
    name: 'an Observable of records',
    isPushed: true,
    hasMetadata: true,
    handler: () => (probe) => observe(probe).pipe(map(toRecord)),
  },
  {
    name: 'a relayed stream',
    isRelayed: true,
    isPushed: true,
    // Its items are plain objects.
    decorators: [SerializeOptions({ type: User })],
    handler: () =>
      function (probe) {
        return relay(this, probe);
      },
  },
  {
    name: 'a relayed stream behind an operator',
    isRelayed: true,
    isPushed: true,
    handler: () =>
      function (probe) {
        return relay(this, probe).pipe(map(({ id }) => (probe.note('operator'), new User(id))));
      },
  },
];
