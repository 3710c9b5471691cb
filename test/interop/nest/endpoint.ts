import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { type INestMicroservice, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { CustomTransportStrategy } from '@nestjs/microservices';
import { ClientRSocket, type Lease, type MetadataValues, ServerRSocket } from 'nestjs-rsocket';
import type { Command, Endpoint, EventName, Features, Outcome } from '../harness/contract.js';
import { Events } from '../harness/events.js';
import type { PeerId } from '../harness/peers.js';
import { AuthGuard } from './auth.guard.js';
import { describeError, makeCall, type Requester } from './calls.js';
import { RoutesController } from './routes.controller.js';
import { TypedRoutesController } from './typed-routes.controller.js';

/** A strategy is asked again only when its lease has run out, so this is also the wait for a second one. */
const LEASE_TTL_MS = 1500;

@Module({ controllers: [RoutesController, TypedRoutesController] })
class PeerModule {}

interface Connection {
  requester: Requester;
  metadata: MetadataValues;
  close(): Promise<void>;
}

/** This library, in Nest applications of the suite's own process, obeying the same commands as the peer programs. */
export class NestEndpoint implements Endpoint {
  readonly alive = true;
  log = '';
  private readonly events = new Events();
  private readonly servers: INestMicroservice[] = [];
  private readonly connections = new Map<string, Connection>();
  private requestsToGrant = 0;

  /** @param peer Selects the options that docs/interop.md gives for that peer. */
  constructor(private readonly peer?: PeerId) {}

  async run(command: Command): Promise<Outcome> {
    try {
      return { items: (await this.obey(command)) ?? undefined };
    } catch (error) {
      return describeError(error);
    }
  }

  heard(event: EventName, data: string): Promise<void> {
    return this.events.heard(event, data);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.connections.values(), ...this.servers].map((open) => open.close()));
  }

  private async obey(command: Command): Promise<unknown[] | void> {
    switch (command.op) {
      case 'listen':
        return this.listen(command);
      case 'connect':
        return this.connect(command);
      case 'call': {
        const { requester, metadata } = this.connections.get(command.connection)!;
        return makeCall(requester, command, metadata);
      }
      case 'grant':
        this.requestsToGrant = command.requests;
        return;
      case 'close':
        return this.connections.get(command.connection)?.close();
    }
  }

  private async listen(command: Extract<Command, { op: 'listen' }>): Promise<void> {
    const server = new ServerRSocket({ ...this.options(command), url: command.url, origins: command.origins });
    server.on('connect', (peer) => {
      const name = peer.setup.data as string;
      this.connections.set(name, { requester: peer, metadata: {}, close: () => peer.close() });
      this.events.report('connected', name);
    });
    const app = await this.createApp(server);
    if (command.security) app.useGlobalGuards(new AuthGuard());
    this.servers.push(app);
    await app.listen();
  }

  private async connect(command: Extract<Command, { op: 'connect' }>): Promise<void> {
    const client = new ClientRSocket({
      ...this.options(command),
      // An rsocket-go server hangs up on a LEASE.
      ...(command.lease && this.peer === 'go' && { lease: { strategy: 'none' } }),
      url: command.url,
      setup: { route: 'login', data: command.connection, auth: command.auth },
      dataMimeType: command.mimeType,
      keepAliveMs: command.keepAliveMs,
      maxLifetimeMs: command.lifetimeMs,
      reconnect: { minDelayMs: 5, maxDelayMs: 50 },
    });
    const app = await this.createApp(client.responder());
    const traceparent = `00-${randomBytes(16).toString('hex')}-${randomBytes(8).toString('hex')}-01`;
    const close = async () => {
      this.connections.delete(command.connection);
      await client.close();
      await app.close();
    };
    this.connections.set(command.connection, {
      requester: client,
      metadata: command.tracing ? { traceparent } : {},
      close,
    });
    await client.connect();
    await app.listen();
  }

  private options({ fragmentBytes, resume, lease }: Features) {
    const note = (message: unknown) => void (this.log = `${this.log}${message}\n`.slice(-2000));
    return {
      fragmentBytes,
      resume,
      lease: lease && { strategy: () => this.nextLease() },
      metadata: { tenant: 'message/x.tenant' },
      emptyResponseAsItem: this.peer === 'js0',
      gracePeriodMs: 0,
      logger: { error: note, warn: note },
    };
  }

  private nextLease(): Lease {
    const requests = this.requestsToGrant;
    this.requestsToGrant = 0;
    return { requests, ttlMs: requests > 0 ? LEASE_TTL_MS : 10 };
  }

  private createApp(strategy: CustomTransportStrategy): Promise<INestMicroservice> {
    const module = { module: PeerModule, providers: [{ provide: Events, useValue: this.events }] };
    return NestFactory.createMicroservice(module, { strategy, logger: false, abortOnError: false });
  }
}
