import type { Quote } from '../messages.js';

const SPAN_MS = 20_000;
const BAR_MS = 500;
/** The height of the bars' strip, and the number of quotes that fills it. */
const BARS = { height: 44, full: 20 };
const MARGIN = { left: 16, top: 36, right: 72, bottom: 14 };

/** Draws the price, and below it how many quotes have arrived, both by the times on the quotes. */
export class Chart {
  private readonly pen: CanvasRenderingContext2D;
  private readonly quotes: Quote[] = [];
  private readonly outages: { from: number; to: number }[] = [];

  constructor(private readonly canvas: HTMLCanvasElement) {
    this.pen = canvas.getContext('2d')!;
    this.draw();
  }

  add(quote: Quote): void {
    this.quotes.push(quote);
    while (this.quotes[0].time < quote.time - SPAN_MS) this.quotes.shift();
  }

  setLinkDown(isDown: boolean): void {
    const open = this.outages.find(({ to }) => to === Infinity);
    if (isDown && !open) this.outages.push({ from: Date.now(), to: Infinity });
    if (!isDown && open) open.to = Date.now();
  }

  private draw(): void {
    requestAnimationFrame(() => this.draw());
    const { canvas, pen } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = '12px system-ui, sans-serif';

    const now = Date.now();
    const right = canvas.clientWidth - MARGIN.right;
    const bottom = canvas.clientHeight - MARGIN.bottom;
    const x = (time: number): number => right - (Math.max(0, now - time) / SPAN_MS) * (right - MARGIN.left);
    for (const { from, to } of this.outages) {
      this.use('cut', 0.12).fillRect(x(from), 0, x(to) - x(from), canvas.clientHeight);
      this.use('cut').fillText('link down', x(from) + 8, 20);
    }
    if (this.quotes.length === 0) return;
    this.drawPrices(x, right, bottom - BARS.height - 40);
    this.drawBars(x, bottom);
  }

  private drawPrices(x: (time: number) => number, right: number, bottom: number): void {
    const { pen, quotes } = this;
    const prices = quotes.map(({ price }) => price);
    const low = Math.min(...prices) - 0.05;
    const high = Math.max(...prices) + 0.05;
    const y = (price: number): number => bottom - ((price - low) / (high - low)) * (bottom - MARGIN.top);
    for (let step = 0; step <= 3; step++) {
      const price = low + ((high - low) * step) / 3;
      this.use('grid').fillRect(MARGIN.left, Math.round(y(price)), right - MARGIN.left, 1);
      this.use('muted').fillText(price.toFixed(2), right + 12, y(price) + 4);
    }

    this.use('price').beginPath();
    for (const { time, price } of quotes) pen.lineTo(x(time), y(price));
    pen.lineWidth = 2;
    pen.lineJoin = 'round';
    pen.stroke();
    pen.lineTo(x(quotes.at(-1)!.time), bottom);
    pen.lineTo(x(quotes[0].time), bottom);
    this.use('price', 0.08).fill();
  }

  private drawBars(x: (time: number) => number, bottom: number): void {
    const bars = new Map<number, number>();
    for (const { time } of this.quotes) {
      const start = time - (time % BAR_MS);
      bars.set(start, (bars.get(start) ?? 0) + 1);
    }
    const pen = this.use('rate');
    pen.fillText('Quotes received, by the time they were made', MARGIN.left, bottom - BARS.height - 10);
    for (const [start, count] of bars) {
      const height = Math.min(1, count / BARS.full) * BARS.height;
      pen.fillRect(x(start), bottom - height, Math.max(0, x(start + BAR_MS) - x(start) - 3), height);
    }
  }

  /** Takes a colour from the style sheet. */
  private use(colour: string, alpha = 1): CanvasRenderingContext2D {
    this.pen.fillStyle = this.pen.strokeStyle = getComputedStyle(this.canvas).getPropertyValue(`--${colour}`);
    this.pen.globalAlpha = alpha;
    return this.pen;
  }
}
