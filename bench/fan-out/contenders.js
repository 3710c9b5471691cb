// Each server gives its URL and the way to publish. Each client resolves once it is subscribed.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Controller } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { createAdapter } from '@socket.io/redis-streams-adapter';
import { Redis } from 'ioredis';
import { Cursor, ServerRSocket, Topics } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/browser';
import { redisStore } from 'nestjs-rsocket/redis';
import { firstValueFrom } from 'rxjs';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { WebSocket, WebSocketServer } from 'ws';
import { decorate, startNest } from '../support/nest-app.js';

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `ws://127.0.0.1:${server.address().port}`;
}

export const CONTENDERS = {
  'Socket.IO': {
    async serve(redisUrl) {
      const http = createServer();
      const server = new Server(http, redisUrl ? { adapter: createAdapter(new Redis(redisUrl)) } : {});
      server.on('connection', (socket) => socket.join('news'));
      return { url: await listening(http), publish: (message) => server.to('news').emit('news', message) };
    },
    async subscribe(url, onMessage) {
      const socket = io(url, { transports: ['websocket'], forceNew: true }).on('news', onMessage);
      await new Promise((resolve) => socket.once('connect', resolve));
    },
  },

  'bare ws': {
    async serve() {
      const http = createServer();
      const { clients } = new WebSocketServer({ server: http });
      const publish = (message) => {
        const bytes = Buffer.from(JSON.stringify(message));
        for (const client of clients) client.send(bytes);
      };
      return { url: await listening(http), publish };
    },
    subscribe: (url, onMessage) =>
      once(
        new WebSocket(url).on('message', (data) => onMessage(JSON.parse(data))),
        'open',
      ),
  },

  'nestjs-rsocket': {
    async serve(redisUrl) {
      const topics = new Topics(redisUrl ? { store: redisStore({ url: redisUrl }) } : {});
      class News {
        news(after) {
          return topics.subscribe('news', { after });
        }

        now() {
          return topics.cursor('news');
        }
      }
      Cursor()(News.prototype, 'news', 0);
      for (const name of ['news', 'now']) decorate(News, name, MessagePattern(name));
      Controller()(News);
      const strategy = new ServerRSocket({ url: 'ws://127.0.0.1:0' });
      await startNest({ strategy }, [News]);
      return { url: strategy.urls[0], publish: (message) => void topics.publish('news', message) };
    },
    async subscribe(url, onMessage) {
      const client = new RSocketClient({ url, webSocket: (address) => new WebSocket(address) });
      const after = await firstValueFrom(client.request('now'));
      client.stream('news', undefined, { resubscribe: true, after }).subscribe(onMessage);
    },
  },
};
