import { start } from '../support/process.js';
import { median, spread } from '../support/statistics.js';

const WORKER = new URL('worker.js', import.meta.url);
/** Deliveries in one round, at least. */
const DELIVERIES = 30_000;
/** For each subscriber. A stream's credit grows with its first items. */
const WARM_UP_ITEMS = 100;
const BURSTS = [1, 20];

const SETTINGS = [
  { title: '1,000 subscribers', clients: 1000 },
  { title: '10,000 subscribers', clients: 10_000 },
  { title: '1,000 subscribers of two servers on Redis', clients: 1000, onRedis: true },
];

async function startContender(name, { clients, onRedis }, flags) {
  const audience = start(WORKER);
  const servers = [start(WORKER, flags), ...(onRedis ? [start(WORKER)] : [])];
  const redisUrl = onRedis && (await audience.ask('redis'));
  const ofServers = (...question) => Promise.all(servers.map((server) => server.ask(...question)));
  const sumOf = async (question) => (await ofServers(question)).reduce((sum, each) => sum + each);
  const urls = await ofServers('serve', name, redisUrl);
  const before = await sumOf('retained');
  await audience.ask('subscribe', name, urls, clients);
  let due = 0;
  return {
    bytesEach: async () => ((await sumOf('retained')) - before) / clients,
    /** The servers' CPU time for each delivery. A burst is published once all have the one before. */
    async run(burst, deliveries = DELIVERIES) {
      const [cpu, first] = [await sumOf('cpu'), due];
      while (due - first < deliveries) {
        await servers[0].ask('publish', burst);
        await audience.ask('receive', (due += burst * clients));
      }
      return ((await sumOf('cpu')) - cpu) / (due - first);
    },
    stop: () => Promise.all([...servers, audience].map((each) => each.stop())),
  };
}

/** For each setting, a row for each contender. A ratio is taken within each round, against Socket.IO. */
export async function fanOut({ rounds, profileTo }) {
  const tables = [];
  for (const setting of SETTINGS) {
    const names = ['Socket.IO', ...(setting.onRedis ? [] : ['bare ws']), 'nestjs-rsocket'];
    const running = [];
    for (const name of names)
      running.push(await startContender(name, setting, profileTo ? ['--cpu-prof', `--cpu-prof-dir=${profileTo}`] : []));
    const rows = names.map((label) => ({ label, bursts: [] }));
    for (const contender of running) await contender.run(BURSTS[1], WARM_UP_ITEMS * setting.clients);
    for (const burst of BURSTS) {
      const runs = names.map(() => []);
      if (burst === 1) for (const contender of running) await contender.run(burst);
      for (let round = 0; round < rounds; round++) {
        for (const [index, contender] of running.entries()) runs[index].push(await contender.run(burst));
      }
      rows.forEach(({ bursts }, index) =>
        bursts.push({ cpu: median(runs[index]), ratio: spread(runs[index].map((cpu, round) => runs[0][round] / cpu)) }),
      );
    }
    for (const [index, row] of rows.entries()) row.bytesEach = await running[index].bytesEach();
    await Promise.all(running.map((contender) => contender.stop()));
    tables.push({ title: setting.title, rows });
  }
  return tables;
}
