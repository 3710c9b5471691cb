import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { driverFor, freePort, startNest } from '../support/nest-app.js';

const at = (port) => ({ transport: Transport.TCP, options: { host: '127.0.0.1', port } });

export async function serve() {
  const port = await freePort();
  await startNest(at(port));
  return port;
}

export function connect(port) {
  return driverFor(ClientProxyFactory.create(at(port)));
}
