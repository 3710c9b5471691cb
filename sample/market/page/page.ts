import { RSocketClient } from 'nestjs-rsocket/browser';
import type { Tick } from '../messages.js';
import { Chart } from './chart.js';

const CUT_MS = 1500;
const RATE_WINDOW_MS = 2000;

const element = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T;
/** Never `innerHTML`: what a peer sends is text, not markup. */
const show = (id: string, value: string | number): void => void (element(id).textContent = String(value));

const symbol = new URLSearchParams(location.search).get('symbol') || 'ACME';
const chart = new Chart(element('chart'));
const slider = element<HTMLInputElement>('delay');
const cutButton = element<HTMLButtonElement>('cut');
const counts = { received: 0, lost: 0, repeated: 0, cuts: 0, gaps: 0 };
const sockets = new Set<WebSocket>();
let readTimes: number[] = [];
let last: Tick | undefined;
let cutUntil = 0;

const { webSocketUrls } = (await (await fetch('config')).json()) as { webSocketUrls: string[] };
const client = new RSocketClient({
  url: webSocketUrls,
  reconnect: { maxDelayMs: 500 },
  // Only the button needs this: it keeps hold of the sockets, and keeps the link down long enough to see.
  webSocket(url) {
    if (Date.now() < cutUntil) throw new Error('The link is cut.');
    const socket = new WebSocket(url);
    sockets.add(socket);
    socket.onclose = () => sockets.delete(socket);
    return socket;
  },
});

cutButton.onclick = () => {
  cutUntil = Date.now() + CUT_MS;
  for (const socket of sockets) socket.close();
};
client.on('disconnect', () => counts.cuts++);
client.status.subscribe((status) => {
  show('status', (element('status').dataset.status = status));
  cutButton.disabled = status !== 'connected';
  chart.setLinkDown(status !== 'connected');
});

async function showSymbols(): Promise<void> {
  for await (const symbols of client.request<string[]>('market.symbols')) {
    for (const name of symbols) {
      const link = element('symbols').appendChild(document.createElement('a'));
      link.href = `?${new URLSearchParams({ symbol: name })}`;
      link.textContent = name;
      if (name === symbol) link.ariaCurrent = 'page';
    }
  }
}

/** The reader has fallen out of the topic's history, or the store was reset. A real page would reload its data here. */
function onGap(): void {
  counts.gaps++;
  last = undefined;
}

/** One loop, whichever server the quotes come from. That may be at most `prefetch` quotes ahead of it. */
async function readFeed(): Promise<void> {
  const options = { params: { symbol }, prefetch: 8, resubscribe: { onGap } };
  for await (const tick of client.stream<Tick>('market.feed.{symbol}', undefined, options)) {
    counts.received++;
    if (last && tick.sequence <= last.sequence) counts.repeated++;
    else if (last) counts.lost += tick.sequence - last.sequence - 1;
    last = tick;

    readTimes.push(Date.now());
    chart.add(tick);
    show('price', tick.price.toFixed(2));
    if (slider.valueAsNumber > 0) await new Promise((resolve) => setTimeout(resolve, slider.valueAsNumber));
  }
}

function perSecond(times: number[]): number {
  const spanMs = Math.max(...times) - Math.min(...times);
  return spanMs > 0 ? Math.round(((times.length - 1) * 1000) / spanMs) : 0;
}

function showFigures(): void {
  const since = Date.now() - RATE_WINDOW_MS;
  readTimes = readTimes.filter((time) => time > since);
  show('consumed', perSecond(readTimes));
  show('behind', (last ? Math.max(0, Date.now() - last.time) / 1000 : 0).toFixed(1));
  show('delay-text', `${slider.value} ms`);
  for (const [id, count] of Object.entries(counts)) show(id, count);
}

show('symbol', symbol);
setInterval(showFigures, 100);
Promise.all([showSymbols(), readFeed()]).catch((error: Error) => show('error', error.message));
