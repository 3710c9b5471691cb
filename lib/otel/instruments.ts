import { type Counter, type Histogram, type Meter, type UpDownCounter, ValueType } from '@opentelemetry/api';
import type { TopicEvent } from '../messaging/telemetry.js';
import type { MemoryBudget, Relief } from '../protocol/memory/budget.js';
import type { ConnectionEvent } from '../protocol/session/events.js';

/** The boundaries that the semantic conventions advise, and finer ones, since a call often takes under 5 ms. */
const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

export interface CallInstruments {
  readonly started: Counter;
  readonly open: UpDownCounter;
  readonly duration: Histogram;
}

/** Every metric of the library. */
export class Instruments {
  readonly requester: CallInstruments;
  readonly responder: CallInstruments;
  private readonly connections: UpDownCounter;
  private readonly suspensions: Counter;
  private readonly resumptions: Counter;
  private readonly leasesGranted: Counter;
  private readonly leasesReceived: Counter;
  private readonly reliefs: Counter;
  private readonly publishes: Counter;
  private readonly readers: UpDownCounter;
  private readonly gaps: Counter;

  constructor(
    private readonly meter: Meter,
    private readonly budgets: ReadonlySet<MemoryBudget>,
  ) {
    this.requester = this.forCalls('client', 'made');
    this.responder = this.forCalls('server', 'served');
    this.connections = this.level('connections.open', 'connection', 'Connections that are set up or may resume');
    this.suspensions = this.counter('suspensions', 'suspension', 'Transports lost by connections that may resume');
    this.resumptions = this.counter('resumptions', 'resumption', 'Connections resumed on a new transport');
    this.leasesGranted = this.counter('leases.granted', 'lease', 'Leases sent to peers');
    this.leasesReceived = this.counter('leases.received', 'lease', 'Leases received from peers');
    this.reliefs = this.counter('memory.reliefs', 'relief', 'Times that something gave way to the memory budget');
    this.publishes = this.counter('topics.publishes', 'item', 'Values published to topics, or not');
    this.readers = this.level('topics.readers', 'reader', 'Subscriptions to topics that are being read');
    this.gaps = this.counter('topics.gaps', 'gap', 'Times that a reader of a topic could not go on from its position');
    this.observeBudgets('used', 'Memory that calls and connections hold');
    this.observeBudgets('limit', 'The budget for it, limits.maxMemoryBytes');
  }

  onRelief(relief: Relief): void {
    this.reliefs.add(1, { 'rsocket.memory.relief': relief });
  }

  onTopic(event: TopicEvent): void {
    switch (event) {
      case 'published':
      case 'publish-failed':
        return this.publishes.add(1, { 'rsocket.topics.outcome': event === 'published' ? 'stored' : 'failed' });
      case 'reader-opened':
        return this.readers.add(1);
      case 'reader-closed':
        return this.readers.add(-1);
      case 'gap':
        return this.gaps.add(1);
    }
  }

  onConnection(event: ConnectionEvent, role: 'client' | 'server'): void {
    const attributes = { 'rsocket.role': role };
    switch (event) {
      case 'established':
        return this.connections.add(1, attributes);
      case 'closed':
        return this.connections.add(-1, attributes);
      case 'suspended':
        return this.suspensions.add(1, attributes);
      case 'resumed':
        return this.resumptions.add(1, attributes);
      case 'lease-granted':
        return this.leasesGranted.add(1, attributes);
      case 'lease-received':
        return this.leasesReceived.add(1, attributes);
    }
  }

  private observeBudgets(figure: 'used' | 'limit', description: string): void {
    this.meter
      .createObservableUpDownCounter(`rsocket.memory.${figure}`, { description, unit: 'By', valueType: ValueType.INT })
      .addCallback((result) => result.observe([...this.budgets].reduce((sum, budget) => sum + budget[figure], 0)));
  }

  private forCalls(side: 'client' | 'server', verb: string): CallInstruments {
    return {
      started: this.counter(`${side}.calls`, 'call', `Calls ${verb}, counted as they start`),
      open: this.level(`${side}.streams.open`, 'stream', `Calls being ${verb}, of any interaction`),
      duration: this.meter.createHistogram(`rpc.${side}.call.duration`, {
        description: `Duration of the calls ${verb}`,
        unit: 's',
        advice: { explicitBucketBoundaries: SECONDS },
      }),
    };
  }

  private counter(name: string, thing: string, description: string): Counter {
    return this.meter.createCounter(`rsocket.${name}`, { description, unit: `{${thing}}`, valueType: ValueType.INT });
  }

  private level(name: string, thing: string, description: string): UpDownCounter {
    return this.meter.createUpDownCounter(`rsocket.${name}`, {
      description,
      unit: `{${thing}}`,
      valueType: ValueType.INT,
    });
  }
}
