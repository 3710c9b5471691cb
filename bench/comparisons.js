// What is compared with what. The first entry of each comparison is its baseline.

const entry = (label, contender, load, options = {}) => ({ label, contender, load, options });
const ours = (load, options, label = 'nestjs-rsocket') => entry(label, 'nestjs-rsocket', load, options);
const nestTcp = (load, options, label = 'Nest TCP') => entry(label, 'nest-tcp', load, options);
const duel = (load, options) => [nestTcp(load, options), ours(load, options)];

function field(load, options, withSpring) {
  return [
    // Nagle's algorithm helps under some loads and hurts under others.
    nestTcp(load, options),
    nestTcp(load, { ...options, noDelay: true }, 'Nest TCP, no delay'),
    entry('Nest gRPC', 'nest-grpc', load, options),
    entry('Nest NATS', 'nest-nats', load, options),
    entry('Nest Redis', 'nest-redis', load, options),
    entry('rsocket-js', 'rsocket-js', load, options),
    entry('rsocket-js, no delay', 'rsocket-js', load, { ...options, noDelay: true }),
    entry('JSON floor', 'floor', load, options),
    ours(load, { ...options, compact: false }, 'compact: false'),
    ours(load, options),
    // The JVM needs far longer to compile its hot code.
    ...(withSpring ? [{ ...entry('Spring Boot server', 'spring', load, options), warmUpMs: 15_000 }] : []),
  ];
}

const BUSY = { inFlight: 128 };
const HEADLINES = [
  ['document', '4 kB document, 32 in flight', 'calls', { kind: 'document', inFlight: 32 }],
  ['rows', 'One stream of rows', 'observable', { kind: 'row' }],
  ['send-128', '100 bytes, 128 in flight', 'calls', BUSY],
  ['stream', '100 bytes, one stream', 'observable', {}],
  ['send-1', '100 bytes, 1 in flight', 'calls', { inFlight: 1 }],
];
/** The comparisons in which every contender runs. */
export const HEADLINE_NAMES = HEADLINES.map(([name]) => name);
const UNSUITED = [
  ['by-id', 'Maps keyed by ids', 'byId'],
  ['long-text', 'Long text', 'longText'],
  ['shapes', 'Thousands of shapes', 'manyShapes'],
];

export function comparisons({ withSpring }) {
  const overWebSocket = (load, options) => [
    entry('rsocket-js', 'rsocket-js', load, { ...options, scheme: 'ws' }),
    ours(load, { ...options, scheme: 'ws' }),
  ];
  const patterns = (distinct) => [
    ours('calls', { ...BUSY, routes: 10, distinct }, '10 patterns'),
    ours('calls', { ...BUSY, routes: 1000, distinct }),
  ];
  const largeBytes = (options) => [entry('raw socket', 'raw-socket', 'bytes', options), ours('bytes', options)];
  return [
    ...HEADLINES.map(([name, title, load, options]) => ({ name, title, entries: field(load, options, withSpring) })),
    { name: 'list', title: '100 kB list, 4 in flight', entries: duel('calls', { kind: 'list', inFlight: 4 }) },
    { name: 'emit', title: 'emit(), counted at the handler', entries: duel('events', {}) },
    {
      name: 'pulled',
      title: 'Backpressure',
      entries: [
        nestTcp('observable', {}, "Nest TCP's stream"),
        ours('generator', {}, 'generator, for await'),
        ours('channel', {}, 'channel echo'),
      ],
    },
    {
      name: 'connections',
      title: '200 connections with one call each',
      entries: duel('calls', { inFlight: 200, connections: 200 }),
    },
    {
      name: 'enhancers',
      title: 'A guard, an interceptor and a ValidationPipe, 128 in flight',
      entries: duel('calls', { ...BUSY, route: 'enhanced' }),
    },
    ...UNSUITED.map(([name, title, kind]) => ({
      name,
      title: `${title}, 32 in flight`,
      entries: [
        ours('calls', { kind, inFlight: 32, compact: false }, 'compact: false'),
        ours('calls', { kind, inFlight: 32 }),
      ],
    })),
    ...HEADLINES.map(([name, title, load, options]) => ({
      name: `${name}-node24`,
      title: `Node 24: ${title}`,
      entries: duel(load, options).map((each) => ({ ...each, node: '24.11.1' })),
    })),
    {
      name: 'latency',
      title: "Latency at half of Nest TCP's top rate",
      atHalfOf: nestTcp('calls', BUSY),
      entries: [nestTcp('paced'), nestTcp('paced', { noDelay: true }, 'Nest TCP, no delay'), ours('paced', {})],
    },
    {
      name: 'metadata',
      title: 'A route variable, a bearer token and a metadata entry',
      entries: [ours('calls', { ...BUSY, secured: false }, 'plain calls'), ours('calls', { ...BUSY, secured: true })],
    },
    {
      name: 'resume',
      title: 'Resume on',
      entries: [ours('calls', BUSY, 'resume off'), ours('calls', { ...BUSY, resume: true })],
    },
    { name: 'routes', title: '1,000 patterns, 1,000 routes called', entries: patterns(1000) },
    {
      name: 'routes-uncached',
      title: '1,000 patterns, 10,000 routes called: more than the caches hold',
      entries: patterns(10_000),
    },
    { name: 'ws-128', title: 'WebSocket, 128 calls in flight', entries: overWebSocket('calls', BUSY) },
    { name: 'ws-stream', title: 'WebSocket, one stream', entries: overWebSocket('observable', {}) },
    { name: 'bytes-1', title: '1 MiB of bytes echoed, 1 in flight', entries: largeBytes({ inFlight: 1 }) },
    { name: 'bytes-4', title: '1 MiB of bytes echoed, 4 in flight', entries: largeBytes({ inFlight: 4 }) },
  ];
}
