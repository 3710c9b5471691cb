// Starts a server and closes it. The process fails if the start does.
import 'reflect-metadata';
import { ServerRSocket } from 'nestjs-rsocket';

const server = new ServerRSocket({ url: [] });
await server.listen((error) => {
  if (error) throw error;
});
await server.close();
