export type Command = 'call' | 'bench' | 'echo' | 'list';

export interface Flag {
  /** What `--help` calls the value. A flag without one is a switch. */
  readonly value?: string;
  readonly short?: string;
  /** The spellings of rsc, rsocket-cli and curl. */
  readonly also?: readonly string[];
  readonly repeats?: boolean;
  /** Default: `call` and `bench`. */
  readonly commands?: readonly Command[];
  readonly help: string;
}

const ALL: readonly Command[] = ['call', 'bench', 'echo', 'list'];
const CLIENTS: readonly Command[] = ['call', 'bench', 'list'];
const CALL: readonly Command[] = ['call'];
const BENCH: readonly Command[] = ['bench'];
const ECHO: readonly Command[] = ['echo'];

/** Every flag, under its heading in `--help`. */
export const FLAG_GROUPS = {
  Interaction: {
    request: { help: 'Request-response (the default)' },
    stream: { help: 'Request-stream' },
    fnf: { help: 'Fire-and-forget' },
    channel: { help: 'Request-channel; each line of input is an item' },
    metadataPush: { commands: CALL, help: 'Push the metadata to the server' },
    interactionModel: { value: 'MODEL', also: ['im'], help: 'The same by name, as in REQUEST_STREAM' },
    route: { value: 'ROUTE', short: 'r', help: 'The route; leave it out for a server without routes' },
  },
  Data: {
    data: { value: 'VALUE', short: 'd', also: ['i', 'input'], repeats: true, help: 'The data of the request' },
    load: { value: 'FILE', short: 'l', repeats: true, help: 'The same as --data @FILE' },
    dataMimeType: { value: 'TYPE', also: ['dmt', 'dataFormat'], help: 'Default: application/json' },
    encoding: { value: 'NAME', help: 'Of input without a byte-order mark. Default: utf-8' },
    rawInput: { help: 'Send the bytes of the data as they are' },
    encodeStrings: { help: 'Send and read strings as JSON or CBOR, not bare' },
  },
  Metadata: {
    metadata: { value: 'VALUE', short: 'm', repeats: true, help: 'A metadata entry' },
    metadataMimeType: { value: 'TYPE', also: ['mmt'], repeats: true, help: 'The type of each -m. Default: JSON' },
    header: { value: 'NAME:VALUE', short: 'H', repeats: true, help: 'A member of one JSON metadata entry' },
    metadataFormat: { value: 'TYPE', help: "The connection's metadata type. Default: composite" },
  },
  Credentials: {
    authSimple: { value: 'USER:PASSWORD', short: 'u', also: ['as'], help: 'Sent with the request' },
    authBearer: { value: 'TOKEN', also: ['ab'], help: 'Sent with the request' },
    authBasic: { value: 'USER:PASSWORD', help: 'The same for Spring Security 5.2' },
    setupAuthSimple: { value: 'USER:PASSWORD', commands: CLIENTS, help: 'Sent in SETUP' },
    setupAuthBearer: { value: 'TOKEN', commands: CLIENTS, help: 'Sent in SETUP' },
  },
  Setup: {
    setup: { value: 'VALUE', short: 's', also: ['sd', 'setupData'], commands: CLIENTS, help: 'The data of SETUP' },
    setupRoute: { value: 'ROUTE', commands: CLIENTS, help: 'The route of SETUP' },
    setupMetadata: {
      value: 'VALUE',
      also: ['sm'],
      repeats: true,
      commands: CLIENTS,
      help: 'A metadata entry of SETUP',
    },
    setupMetadataMimeType: {
      value: 'TYPE',
      also: ['smmt'],
      repeats: true,
      commands: CLIENTS,
      help: 'The type of each --sm',
    },
  },
  Results: {
    take: { value: 'N', also: ['requestn'], help: 'Cancel a stream or channel after N results' },
    limitRate: { value: 'N', help: 'Ask for at most N results ahead. Default: 64' },
    delayElements: { value: 'MS', commands: CALL, help: 'Wait before each result' },
    raw: { commands: CALL, help: 'Write the bytes as they came, with nothing between' },
    quiet: { short: 'q', commands: ['call', 'bench', 'echo'], help: 'Write no results, or for bench no progress' },
    json: { commands: ['bench', 'list'], help: 'Write the report or the list as one line of JSON' },
    debug: { commands: ALL, help: 'Log each frame to standard error' },
  },
  Load: {
    concurrency: { value: 'N', short: 'c', commands: BENCH, help: 'Calls in flight. Default: 32' },
    count: { value: 'N', short: 'n', commands: BENCH, help: 'Calls to measure. Default: 10000' },
    size: { value: 'BYTES', commands: BENCH, help: 'Of generated data, in place of --data. Default: 100' },
    warmup: { value: 'N', commands: BENCH, help: 'Calls to make before measuring. Default: 0' },
  },
  Server: {
    repeat: { value: 'N', commands: ECHO, help: 'Items in each stream. Default: 1' },
    origin: { value: 'ORIGIN', repeats: true, commands: ECHO, help: 'Let pages of this origin connect' },
  },
  Connection: {
    wsHeader: {
      value: 'NAME:VALUE',
      also: ['wsh'],
      repeats: true,
      commands: CLIENTS,
      help: 'A header of the WebSocket upgrade',
    },
    timeout: { value: 'SECONDS', commands: CLIENTS, help: 'Cancel after this long in all. Default: never' },
    keepalive: { value: 'SECONDS', commands: CLIENTS, help: 'Between KEEPALIVE frames. Default: 20' },
    resume: { value: '[SECONDS]', commands: ALL, help: 'Resume a cut link within this time. Default: 120' },
    lease: { commands: ALL, help: 'Use leases' },
    fragmentBytes: { value: 'BYTES', commands: ALL, help: 'The largest frame to send' },
    limits: { value: 'NAME=N', repeats: true, commands: ALL, help: 'Change a limit, such as maxPayloadBytes' },
  },
  TLS: {
    ca: { value: 'FILE', also: ['cacert'], commands: ALL, help: "Verify the peer's certificate against this (PEM)" },
    cert: { value: 'FILE', commands: ALL, help: "This end's certificate (PEM)" },
    key: { value: 'FILE', commands: ALL, help: 'Its private key (PEM)' },
    passphrase: { value: 'VALUE', commands: ALL, help: 'Of the private key' },
    servername: { value: 'NAME', commands: CLIENTS, help: "The name to ask for and verify. Default: the URL's" },
    insecure: { short: 'k', commands: CLIENTS, help: "Don't verify the server's certificate" },
  },
  Other: {
    help: { short: 'h', commands: ALL, help: 'Show this text' },
    version: { short: 'v', commands: ALL, help: 'Show the version' },
  },
} as const satisfies Record<string, Record<string, Flag>>;

type Groups = typeof FLAG_GROUPS;
export type FlagName = { [Group in keyof Groups]: keyof Groups[Group] }[keyof Groups];

export const FLAGS = Object.assign({}, ...Object.values(FLAG_GROUPS)) as Readonly<Record<FlagName, Flag>>;

export function belongsTo({ commands = ['call', 'bench'] }: Flag, command: Command): boolean {
  return commands.includes(command);
}

/** Without their dashes. */
export function spellingsOf(name: string, { short, also = [] }: Flag): string[] {
  return [...(short ? [short] : []), name, ...also];
}

export function withDashes(spelling: string): string {
  return `${spelling.length === 1 ? '-' : '--'}${spelling}`;
}
