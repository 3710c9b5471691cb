// Runs the app on whichever runtime starts this, and the browser client on that runtime's own WebSocket.
import { RSocketClient } from 'nestjs-rsocket/browser';
import { firstValueFrom } from 'rxjs';
import { exercise, serve } from './app.js';

const WS = 'ws://127.0.0.1:0';
const results = { tcp: await exercise(), ws: await exercise(WS) };

const { service, url } = await serve(WS);
const client = new RSocketClient({ url, reconnect: false, setup: { data: 'grüße 🚀' } });
results.browser = await firstValueFrom(client.request('posts.byId.7'));
await client.close();
await service.close();
results.refusal = await client.connect().catch((error) => error.message);
await client.close();

console.log(JSON.stringify(results));
