import { inspect } from 'node:util';
import { expect, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { RouteOptions, RSocketController, type ServerRSocketOptions } from 'nestjs-rsocket';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { rewrite, table } from './harness/page.js';
import type { Side } from './harness/side.js';
import { BUILD_TIMEOUT_MS, SpringApp } from './harness/spring.js';

interface Row {
  /** Its name in Values.java. */
  sample: string;
  title: string;
  /** What Nest sends for it. */
  value: unknown;
  options?: ServerRSocketOptions;
}

const TIME = '2024-01-02T03:04:05Z';
const row = (sample: string, value: unknown, shown = String(value)): Row => ({
  sample,
  value,
  title: `\`${sample}\` ${shown}`,
});

const ROWS: Row[] = [
  row('String', 'tea'),
  row('int', -10),
  row('long', 2n ** 53n + 1n),
  {
    ...row('long', 2n ** 53n + 1n),
    title: "The same, with `largeIntegers: 'bigint'`",
    options: { largeIntegers: 'bigint' },
  },
  row('double', 19.99),
  { ...row('NaN', NaN), title: '`double` NaN' },
  row('boolean', true),
  row('BigDecimal', '1234567890.1234567890'),
  row('UUID', '123e4567-e89b-12d3-a456-426614174000', '123e4567-…'),
  row('byte[]', Buffer.from([1, 2, 255]), '1, 2, -1'),
  row('enum', 'RED'),
  row('Instant', TIME),
  row('OffsetDateTime', TIME),
  row('LocalDateTime', TIME.slice(0, -1)),
  row('LocalDate', '2024-01-02'),
  row('Duration', 'PT6S'),
  row('Date', new Date(TIME), TIME),
];

const COLUMNS = ['JSON', 'CBOR'].flatMap((format) =>
  [false, true].map((inField) => ({
    title: `${format}, ${inField ? 'in a field' : 'alone'}`,
    mimeType: `application/${format.toLowerCase()}`,
    inField,
  })),
);

function show(value: unknown): string {
  const text =
    value instanceof Uint8Array
      ? `${value.length} bytes`
      : value instanceof Date
        ? `Date ${value.toISOString()}`
        : inspect(value, { breakLength: Infinity });
  return `\`${text.replace(/(?<=123e4567-)[\da-f-]+/, '…')}\``;
}

let toSend: unknown;

@RSocketController()
class ValuesController {
  @MessagePattern('show.alone')
  alone(@Payload() value: unknown) {
    return show(value);
  }

  @MessagePattern('show.value')
  @RouteOptions({ as: 'value' })
  decoded(@Payload() value: unknown) {
    return show(value);
  }

  @MessagePattern('show.bytes')
  @RouteOptions({ as: 'bytes' })
  bytes(@Payload() value: unknown) {
    return show(value);
  }

  @MessagePattern('show.field')
  field(@Payload() holder: { value: unknown }) {
    return show(holder.value);
  }

  @MessagePattern('send.plain')
  plain() {
    return toSend;
  }

  @MessagePattern('send.encoded')
  @RouteOptions({ encodeStrings: true })
  encoded() {
    return toSend;
  }
}

/** The marks are the footnotes of the page: each names the option that made the difference. */
async function toNest(java: Side, { sample }: Row, inField: boolean): Promise<string> {
  const give = async (route: string) =>
    String((await java.perform({ op: 'give', route, sample, inField })).items?.[0] ?? 'fails');
  if (inField) return give('show.field');
  const guessed = await give('show.alone');
  if (sample === 'String') return guessed;
  const [route, mark] = sample === 'byte[]' ? ['show.bytes', '²'] : ['show.value', '¹'];
  const told = await give(route);
  return told === guessed ? told : `${told} ${mark}`;
}

async function toJava(java: Side, { sample, value }: Row, inField: boolean): Promise<string> {
  toSend = inField ? { value } : value;
  const take = async (route: string) => {
    const read = (await java.perform({ op: 'take', route, sample, inField })).items?.[0];
    return read === 'same' ? '✓' : read === undefined ? 'fails' : `reads ${read}`;
  };
  const plain = await take('send.plain');
  return plain !== '✓' && (await take('send.encoded')) === '✓' ? '✓ ³' : plain;
}

/** For each row, its cells towards Nest and its cells towards Java. */
async function measure(id: 'spring4' | 'spring3'): Promise<string[][]> {
  const spring = await SpringApp.start(id);
  afterTest(() => spring.stop());
  const lines: string[][] = [];
  const connect = async (server?: ServerRSocketOptions) => {
    const { url } = await serve([ValuesController], { server });
    return Promise.all(COLUMNS.map(({ mimeType }) => spring.connect(url, { mimeType })));
  };
  const usual = await connect();
  for (const row of ROWS) {
    const requesters = row.options ? await connect(row.options) : usual;
    const [inward, outward]: string[][] = [[], []];
    for (const [at, { inField }] of COLUMNS.entries()) {
      inward.push(await toNest(requesters[at], row, inField));
      outward.push(await toJava(requesters[at], row, inField));
    }
    lines.push(inward, outward);
  }
  return lines;
}

test(
  "writes the table of Java's types into docs/spring.md",
  async () => {
    const [boot4, boot3] = [await measure('spring4'), await measure('spring3')];
    const rows = boot4.map((cells, line) => {
      const { title, value } = ROWS[line >> 1];
      const both = cells.map((cell, at) => (cell === boot3[line][at] ? cell : `${cell}; Boot 3.5: ${boot3[line][at]}`));
      return line % 2 === 0 ? [title, 'Nest gets', ...both] : ['', `Nest sends ${show(value)}`, ...both];
    });
    rewrite('spring.md', 'types', table(['Java', 'Direction', ...COLUMNS.map(({ title }) => title)], rows));
    // The page is the record, and CI compares it. This only shows that the calls work at all.
    expect(rows.slice(0, 2).map((cells) => cells.slice(2))).toEqual([
      COLUMNS.map(() => "`'tea'`"),
      COLUMNS.map(() => '✓'),
    ]);
  },
  BUILD_TIMEOUT_MS,
);
