import { createRequire } from 'node:module';
import { belongsTo, type Command, type Flag, FLAG_GROUPS, spellingsOf, withDashes } from './flags.js';

const INTRODUCTIONS: Record<Command, string> = {
  call: `Calls any RSocket server, and writes the results to standard output, one a line.

Usage:
  nestjs-rsocket URL [flags]           make one call
  nestjs-rsocket list URL [flags]      list a server's routes (see list --help)
  nestjs-rsocket bench URL [flags]     measure a server (see bench --help)
  nestjs-rsocket echo URL... [flags]   run a server that echoes (see echo --help)

Examples:
  nestjs-rsocket tcp://localhost:7000 -r posts.byId.7
  nestjs-rsocket tcp://localhost:7000 -r posts.create -d '{"title":"Hi"}' --dmt cbor
  nestjs-rsocket ws://localhost:8080/rsocket --stream -r prices --take 10 --debug
  nestjs-rsocket tcp://localhost:7000 --channel -r posts.import -d @posts.jsonl
  nestjs-rsocket tls://localhost:7443 --ca ca.pem -r whoami --authBearer @env:TOKEN`,
  bench: `Makes many calls on one connection, and reports their rate and latency.

Usage:
  nestjs-rsocket bench URL [flags]

Examples:
  nestjs-rsocket bench tcp://localhost:7000 -c 128 -n 100000 --size 1024
  nestjs-rsocket bench tcp://localhost:7000 -r posts.byId.7 --warmup 1000 --json
  nestjs-rsocket bench tcp://localhost:7000 --stream -r prices --take 1000 -n 100`,
  list: `Lists the routes of a nestjs-rsocket server that has the option reflection.

Usage:
  nestjs-rsocket list URL [flags]

Examples:
  nestjs-rsocket list tcp://localhost:7000
  nestjs-rsocket list tcp://localhost:7000 --setupAuthBearer @env:TOKEN --json`,
  echo: `Runs a server that sends every payload back, until Ctrl-C. It writes the URLs
that it has bound to standard output, and then the data of each fire-and-forget.

Usage:
  nestjs-rsocket echo URL... [flags]

Examples:
  nestjs-rsocket echo tcp://localhost:7000 ws://localhost:8080/rsocket --debug
  nestjs-rsocket echo tls://localhost:7443 --cert server.pem --key server.key`,
};

const NOTES = `A URL starts with tcp://, tls://, ws://, wss:// or unix://.
A VALUE or a credential is text, @FILE, @env:NAME, or - for standard input. @@ is a plain @.
A TYPE is a MIME type, or json, cbor, text, binary, routing or composite.

Exit codes:
  0 done   1 the call failed   2 wrong arguments or input   3 no connection
  4 SETUP refused   5 timed out   6 output failed   130 Ctrl-C`;

const COLUMN = 34;

export function helpFor(command: Command): string {
  const sections = Object.entries<Record<string, Flag>>(FLAG_GROUPS).flatMap(([heading, flags]) => {
    const lines = Object.entries(flags)
      .filter(([, flag]) => belongsTo(flag, command))
      .map(([name, flag]) => {
        const left = `  ${spellingsOf(name, flag).map(withDashes).join(', ')} ${flag.value ?? ''}`.trimEnd();
        return (left.length < COLUMN - 1 ? left.padEnd(COLUMN) : `${left}\n${' '.repeat(COLUMN)}`) + flag.help;
      });
    return lines.length > 0 ? [`${heading}:\n${lines.join('\n')}`] : [];
  });
  return [INTRODUCTIONS[command], ...sections, NOTES].join('\n\n');
}

export function version(): string {
  return (createRequire(import.meta.url)('nestjs-rsocket/package.json') as { version: string }).version;
}
