// What is compared with what. The first entry of each comparison is its baseline, and `target` is the ratio to reach.

const entry = (label, contender, load, options = {}, target) => ({ label, contender, load, options, target });
const ours = (load, options, target, label = 'nestjs-rsocket') => entry(label, 'nestjs-rsocket', load, options, target);
const nestTcp = (load, options, label = 'Nest TCP') => entry(label, 'nest-tcp', load, options);

function field(load, options, target, withSpring) {
  return [
    // Nagle's algorithm helps under some loads and hurts under others.
    nestTcp(load, options),
    nestTcp(load, { ...options, noDelay: true }, 'Nest TCP, no delay'),
    entry('Nest gRPC', 'nest-grpc', load, options),
    entry('rsocket-js', 'rsocket-js', load, options),
    entry('rsocket-js, no delay', 'rsocket-js', load, { ...options, noDelay: true }),
    entry('floor', 'floor', load, options),
    ours(load, options, target),
    // The JVM needs far longer to compile its hot code.
    ...(withSpring ? [{ ...entry('Spring Boot server', 'spring', load, options), warmUpMs: 20_000 }] : []),
  ];
}

export function comparisons({ withSpring }) {
  const busy = { inFlight: 128 };
  const overWebSocket = (load, options) => [
    entry('rsocket-js', 'rsocket-js', load, { ...options, scheme: 'ws' }),
    ours(load, { ...options, scheme: 'ws' }, 1.5),
  ];
  const patterns = (distinct) => [
    ours('calls', { ...busy, routes: 10, distinct }, undefined, '10'),
    ours('calls', { ...busy, routes: 1000, distinct }, 0.95, '1,000'),
  ];
  const largeBytes = (options) => [entry('raw socket', 'raw-socket', 'bytes', options), ours('bytes', options, 0.5)];
  return [
    { name: 'send-1', title: 'send(), 1 in flight', entries: field('calls', { inFlight: 1 }, 1.2, withSpring) },
    { name: 'send-128', title: 'send(), 128 in flight', entries: field('calls', busy, 3, withSpring) },
    { name: 'stream', title: 'One stream from an Observable', entries: field('observable', {}, 4, withSpring) },
    { name: 'emit', title: 'emit(), counted at the handler', entries: [nestTcp('events'), ours('events', {}, 3)] },
    {
      name: 'pulled',
      title: 'Streams with backpressure',
      entries: [
        nestTcp('observable', {}, "Nest TCP's stream"),
        ours('generator', {}, 2.5, 'generator, for await'),
        ours('channel', {}, 2.5, 'channel echo'),
      ],
    },
    {
      name: 'latency',
      title: "Latency at half of Nest TCP's top rate",
      atHalfOf: nestTcp('calls', busy),
      entries: [nestTcp('paced'), nestTcp('paced', { noDelay: true }, 'Nest TCP, no delay'), ours('paced', {}, 1)],
    },
    {
      name: 'metadata',
      title: 'A route variable, a bearer token and a metadata entry',
      entries: [
        ours('calls', { ...busy, secured: false }, undefined, 'plain'),
        ours('calls', { ...busy, secured: true }, 0.8, 'with all three'),
      ],
    },
    {
      name: 'resume',
      title: 'Resume',
      entries: [ours('calls', busy, undefined, 'off'), ours('calls', { ...busy, resume: true }, 0.85, 'on')],
    },
    { name: 'routes', title: 'Number of patterns, 1,000 different routes called', entries: patterns(1000) },
    {
      name: 'routes-uncached',
      title: 'Number of patterns, 10,000 different routes called in turn: more than the caches hold',
      entries: patterns(10_000),
    },
    { name: 'ws-128', title: 'WebSocket, 128 calls in flight', entries: overWebSocket('calls', busy) },
    { name: 'ws-stream', title: 'WebSocket, one stream', entries: overWebSocket('observable', {}) },
    { name: 'bytes-1', title: '1 MiB of bytes echoed, 1 in flight', entries: largeBytes({ inFlight: 1 }) },
    { name: 'bytes-4', title: '1 MiB of bytes echoed, 4 in flight', entries: largeBytes({ inFlight: 4 }) },
  ];
}
