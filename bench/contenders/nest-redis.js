import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { startRedis } from '../support/broker.js';
import { driverFor, freePort, startNest } from '../support/nest-app.js';

const at = (port) => ({ transport: Transport.REDIS, options: { host: '127.0.0.1', port } });

export async function serve() {
  const port = await freePort();
  await startRedis(port);
  await startNest(at(port));
  return port;
}

export function connect(port) {
  return driverFor(ClientProxyFactory.create(at(port)));
}
