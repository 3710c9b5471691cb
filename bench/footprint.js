import { setTimeout as sleep } from 'node:timers/promises';
import { start } from './support/process.js';
import { median } from './support/statistics.js';

const WORKER = new URL('footprint-worker.js', import.meta.url);
const MIB = 1024 * 1024;

async function withPair(measure) {
  const [server, client] = [start(WORKER), start(WORKER)];
  try {
    return await measure(server, client);
  } finally {
    await client.stop();
    await server.stop();
  }
}

/** How much more each end retains after a step, and what the step gave. */
async function retainedBy(ends, step) {
  const measure = () => Promise.all(ends.map((end) => end.ask('retained')));
  const before = await measure();
  const ms = await step();
  const [server, client] = (await measure()).map((after, index) => after - before[index]);
  return { ms, server, client };
}

const connections = (count, serve = 'serveNest', open = 'openConnections') =>
  withPair(async (server, client) => {
    const address = await server.ask(serve);
    await client.ask(open, address, 100);
    return retainedBy([server, client], () => client.ask(open, address, count));
  });

const streams = (count) =>
  withPair(async (server, client) => {
    const url = await server.ask('serveCore');
    await client.ask('connectCore', url);
    await client.ask('openStreams', 10_000);
    await client.ask('connectCore', url);
    return retainedBy([server, client], () => client.ask('openStreams', count));
  });

/** Nothing is retained afterwards, so this is the rise of the server's peak resident memory. */
const payload = (size) =>
  withPair(async (server, client) => {
    await client.ask('connectNest', await server.ask('serveNest'));
    await client.ask('echoBytes', MIB);
    await server.ask('retained');
    const before = await server.ask('resident');
    const ms = await client.ask('echoBytes', size);
    return { ms, server: (await server.ask('peak')) - before };
  });

const stalledReader = () =>
  withPair(async (server, client) => {
    await client.ask('stall', await server.ask('serveNest'));
    await sleep(1000);
    return (await retainedBy([server, client], () => sleep(5000))).server;
  });

async function medians(rounds, measure) {
  const runs = [];
  for (let round = 0; round < rounds; round++) runs.push(await measure());
  return Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs.map((run) => run[key]))]));
}

/** Memory and growth. */
export async function footprint({ rounds }) {
  const tenfold = async (measure, small) => [
    await medians(rounds, () => measure(small)),
    await medians(rounds, () => measure(small * 10)),
  ];
  const sizes = {
    'payload, 6 to 60 MiB': await tenfold(payload, 6 * MIB),
    'streams, 10,000 to 100,000': await tenfold(streams, 10_000),
    'connections, 1,000 to 10,000': await tenfold(connections, 1000),
  };
  const [, [, manyStreams], [, manyConnections]] = Object.values(sizes);
  const bare = await connections(10_000, 'serveBare', 'openBare');
  const bytesEach = (label, count, many, less = { server: 0, client: 0 }) => ({
    label,
    server: (many.server - less.server) / count,
    client: (many.client - less.client) / count,
  });
  return {
    idle: [
      bytesEach('Connection above a bare socket, at 10,000', 10_000, manyConnections, bare),
      bytesEach('Stream in /core, at 100,000', 100_000, manyStreams),
    ],
    growth: Object.entries(sizes).map(([label, [small, large]]) => ({
      label,
      time: large.ms / small.ms,
      memory: large.server / small.server,
    })),
    stalledBytes: await stalledReader(),
  };
}
