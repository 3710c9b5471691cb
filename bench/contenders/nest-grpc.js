import { fileURLToPath } from 'node:url';
import { ClientProxyFactory, GrpcMethod, Transport } from '@nestjs/microservices';
import { freePort, quoteController, startNest } from '../support/nest-app.js';

const at = (port) => ({
  transport: Transport.GRPC,
  options: {
    url: `127.0.0.1:${port}`,
    package: 'bench',
    protoPath: fileURLToPath(new URL('quotes.proto', import.meta.url)),
    // Channelz keeps statistics of every call.
    channelOptions: { 'grpc.enable_channelz': 0 },
  },
});

export async function serve() {
  const port = await freePort();
  await startNest(at(port), [quoteController((name) => GrpcMethod('Quotes', name))]);
  return port;
}

export function connect(port) {
  const service = ClientProxyFactory.create(at(port)).getService('Quotes');
  return {
    call: (data, observer) => service.echo(data).subscribe(observer),
    isLossy: true,
    feed: (request, observer) => service.feed(request).subscribe(observer),
  };
}
