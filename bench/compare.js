import { nodePath, start } from './support/process.js';
import { median, spread } from './support/statistics.js';

const WORKER = new URL('worker.js', import.meta.url);
const SHAPES_MS = 400;
const WARM_UP_MS = 1600;

/** A contender's server and client, each in a process of its own, warmed up. */
async function startPair({ label, contender, load, options, node, warmUpMs = WARM_UP_MS }, profileTo) {
  const flags = (role) =>
    profileTo
      ? [
          '--cpu-prof',
          `--cpu-prof-dir=${profileTo}`,
          `--cpu-prof-name=${`${label}-${role}`.replace(/\W+/g, '-')}.cpuprofile`,
        ]
      : [];
  const [server, client] = ['server', 'client'].map((role) => start(WORKER, flags(role), node && nodePath(node)));
  await client.ask('connect', contender, await server.ask('serve', contender, options), options);
  if (load !== 'bytes') await client.ask('run', 'everyShape', SHAPES_MS, options);
  await client.ask('run', load, warmUpMs, options);
  return {
    async run(ms) {
      const before = await server.ask('cpu');
      const { messages, seconds, cpu, p50, p99 } = await client.ask('run', load, ms, options);
      const serverCpu = ((await server.ask('cpu')) - before) / messages;
      return { rate: messages / seconds, clientCpu: cpu / messages, serverCpu, p50, p99 };
    },
    stop: () => client.stop().then(server.stop),
  };
}

async function runRounds(entries, { rounds, ms, profileTo }) {
  const pairs = [];
  for (const entry of entries) pairs.push(await startPair(entry, profileTo));
  const runs = entries.map(() => []);
  for (let round = 0; round < rounds; round++) {
    // Each round starts with another contender, so that none always follows the same one.
    for (let step = 0; step < pairs.length; step++) {
      const index = (round + step) % pairs.length;
      runs[index].push(await pairs[index].run(ms));
    }
  }
  await Promise.all(pairs.map((pair) => pair.stop()));
  return runs;
}

/** Medians over the rounds. A ratio is taken within each round, against the first entry; above 1 is better. */
export async function compare({ name, title, entries, atHalfOf }, settings) {
  if (atHalfOf) {
    const [top] = await runRounds([atHalfOf], settings);
    const perSecond = Math.round(median(top.map(({ rate }) => rate)) / 2);
    entries = entries.map((entry) => ({ ...entry, options: { ...entry.options, perSecond } }));
  }
  const runs = await runRounds(entries, settings);
  const ratio = (run, baseline) => (atHalfOf ? baseline.p99 / run.p99 : run.rate / baseline.rate);
  const rows = entries.map(({ label }, index) => ({
    label,
    ratio: spread(runs[index].map((run, round) => ratio(run, runs[0][round]))),
    ...Object.fromEntries(Object.keys(runs[index][0]).map((key) => [key, median(runs[index].map((run) => run[key]))])),
  }));
  return { name, title, rows };
}
