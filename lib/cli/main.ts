#!/usr/bin/env node
import { run } from './run.js';

const interrupt = new AbortController();
// A second signal finds no listener, and ends the process at once.
for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => interrupt.abort(name));

const { stdout, stderr, env } = process;
const io = { stdin: () => process.stdin, stdout, stderr, env, signal: interrupt.signal };
// Input that is still open, or output that nobody reads, would keep the process alive.
process.exit(await run(process.argv.slice(2), io));
