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
const counts = { received: 0, lost: 0, repeated: 0, resumed: 0 };
let recent: { madeAt: number; readAt: number }[] = [];
let socket: WebSocket | undefined;
let cutUntil = 0;

const { webSocketUrl } = (await (await fetch('config')).json()) as { webSocketUrl: string };
const client = new RSocketClient({
  url: webSocketUrl,
  resume: true,
  // Only the button needs this: it keeps hold of the socket, and keeps the link down long enough to see.
  webSocket(url) {
    if (Date.now() < cutUntil) throw new Error('The link is cut.');
    return (socket = new WebSocket(url));
  },
});

cutButton.onclick = () => {
  cutUntil = Date.now() + CUT_MS;
  socket?.close();
};
client.on('resume', () => counts.resumed++);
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

/** The service may be at most `prefetch` quotes ahead of this loop. That is all there is to backpressure. */
async function readFeed(): Promise<void> {
  let last = 0;
  for await (const tick of client.stream<Tick>('market.feed.{symbol}', undefined, {
    params: { symbol },
    prefetch: 2,
  })) {
    counts.received++;
    if (tick.sequence <= last) counts.repeated++;
    else counts.lost += tick.sequence - last - 1;
    last = Math.max(last, tick.sequence);

    recent.push({ madeAt: tick.time, readAt: Date.now() });
    chart.add(tick);
    show('price', tick.price.toFixed(2));
    if (slider.valueAsNumber > 0) await new Promise((resolve) => setTimeout(resolve, slider.valueAsNumber));
  }
  show('error', 'The market has closed.');
}

function perSecond(times: number[]): number {
  const spanMs = Math.max(...times) - Math.min(...times);
  return spanMs > 0 ? Math.round(((times.length - 1) * 1000) / spanMs) : 0;
}

function showFigures(): void {
  const since = Date.now() - RATE_WINDOW_MS;
  recent = recent.filter(({ readAt }) => readAt > since);
  show('consumed', perSecond(recent.map(({ readAt }) => readAt)));
  // By the service's own clock. If quotes were only piling up somewhere, this would stay at full speed.
  show('produced', perSecond(recent.map(({ madeAt }) => madeAt)));
  show('delay-text', `${slider.value} ms`);
  for (const [id, count] of Object.entries(counts)) show(id, count);
}

show('symbol', symbol);
setInterval(showFigures, 100);
Promise.all([showSymbols(), readFeed()]).catch((error: Error) => show('error', error.message));
