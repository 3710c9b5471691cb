// Asks for many large replies at once, with a short lifetime. Prints how many arrived, or fails.
import { Buffer } from 'node:buffer';
import process from 'node:process';
import { URL } from 'node:url';
import core from 'rsocket-core';
import tcpClient from 'rsocket-tcp-client';

const [url, count] = process.argv.slice(2);
const { hostname: host, port } = new URL(url);
const connection = await new core.RSocketConnector({
  transport: new tcpClient.TcpClientTransport({ connectionOptions: { host, port } }),
  setup: { keepAlive: 500, lifetime: 2500 },
}).connect();

const ask = () =>
  new Promise((resolve, reject) =>
    connection.requestResponse(
      { data: Buffer.alloc(0) },
      { onNext: ({ data }) => resolve(data.length), onError: reject, onComplete() {}, onExtension() {} },
    ),
  );
const sizes = await Promise.all(Array.from({ length: Number(count) }, ask));
process.stdout.write(`${sizes.reduce((sum, size) => sum + size)}`, () => process.exit());
