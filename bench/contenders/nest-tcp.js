import { ClientProxyFactory, JsonSocket, Transport } from '@nestjs/microservices';
import { driverFor, freePort, startNest } from '../support/nest-app.js';

class NoDelaySocket extends JsonSocket {
  constructor(socket, options) {
    super(socket.setNoDelay(true), options);
  }
}

const at = (port, { noDelay }) => ({
  transport: Transport.TCP,
  options: { host: '127.0.0.1', port, ...(noDelay && { socketClass: NoDelaySocket }) },
});

export async function serve(options) {
  const port = await freePort();
  await startNest(at(port, options));
  return port;
}

export function connect(port, options) {
  return driverFor(ClientProxyFactory.create(at(port, options)));
}
