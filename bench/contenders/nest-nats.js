import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { startBroker } from '../support/broker.js';
import { driverFor, freePort, startNest } from '../support/nest-app.js';

const at = (port) => ({ transport: Transport.NATS, options: { servers: [`nats://127.0.0.1:${port}`] } });

export async function serve() {
  const port = await freePort();
  await startBroker('nats-server', ['--addr', '127.0.0.1', '--port', port], /Server is ready/);
  await startNest(at(port));
  return port;
}

export function connect(port) {
  return driverFor(ClientProxyFactory.create(at(port)));
}
