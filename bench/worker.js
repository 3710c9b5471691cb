// One end of one contender.
import * as loads from './loads.js';
import { cpuMicroseconds, expose } from './support/process.js';
import { percentile } from './support/statistics.js';

let contender;
let driver;

expose({
  async serve(name, options) {
    contender = await import(`./contenders/${name}.js`);
    return contender.serve(options);
  },
  async connect(name, address, options) {
    const { connect } = await import(`./contenders/${name}.js`);
    const connections = [];
    while (connections.length < (options.connections ?? 1)) connections.push(await connect(address, options));
    driver = connections.length > 1 ? { connections } : connections[0];
  },
  cpu: () => (contender.cpuMicroseconds ?? cpuMicroseconds)(),
  async run(load, ms, options) {
    const [started, cpu] = [performance.now(), cpuMicroseconds()];
    const { messages, latencies } = await loads[load](driver, ms, options);
    const result = { messages, seconds: (performance.now() - started) / 1000, cpu: cpuMicroseconds() - cpu };
    return { ...result, p50: latencies && percentile(latencies, 0.5), p99: latencies && percentile(latencies, 0.99) };
  },
});
