import { createHistogram } from 'node:perf_hooks';

const PERCENTILES = [50, 90, 99, 99.9];

/** What a benchmark has measured. Its memory does not grow with the number of calls. */
export class Tally {
  failed = 0;
  results = 0;
  firstError: unknown;
  private readonly nanoseconds = createHistogram();
  private readonly start = performance.now();
  private end: number | undefined;

  get finished(): number {
    return this.nanoseconds.count + this.failed;
  }

  succeed(elapsedMs: number, results: number): void {
    if (this.end !== undefined) return;
    this.nanoseconds.record(Math.max(1, Math.round(elapsedMs * 1e6)));
    this.results += results;
  }

  fail(error: unknown): void {
    if (this.end !== undefined) return;
    this.failed++;
    this.firstError ??= error;
  }

  stop(): void {
    this.end ??= performance.now();
  }

  /** Failed calls are in neither the rates nor the latencies. */
  report(): Report {
    const { nanoseconds, failed, results } = this;
    const succeeded = nanoseconds.count;
    const seconds = ((this.end ?? performance.now()) - this.start) / 1000;
    const points: [string, number][] = [
      ['min', nanoseconds.min],
      ['mean', nanoseconds.mean],
      ...PERCENTILES.map((share): [string, number] => [`p${share}`, nanoseconds.percentile(share)]),
      ['max', nanoseconds.max],
    ];
    return {
      succeeded,
      failed,
      results,
      seconds: Number(seconds.toFixed(6)),
      callsPerSecond: Number((succeeded / seconds).toFixed(1)),
      resultsPerSecond: Number((results / seconds).toFixed(1)),
      latencyMs:
        succeeded > 0 ? Object.fromEntries(points.map(([name, ns]) => [name, Math.round(ns / 1e3) / 1e3])) : null,
    };
  }
}

export interface Report {
  readonly succeeded: number;
  readonly failed: number;
  readonly results: number;
  readonly seconds: number;
  readonly callsPerSecond: number;
  readonly resultsPerSecond: number;
  readonly latencyMs: Record<string, number> | null;
}

const number = (value: number): string => value.toLocaleString('en-US', { maximumFractionDigits: value < 100 ? 1 : 0 });

export function progressLine({ succeeded, failed, callsPerSecond }: Report, count: number): string {
  const done = `${number(succeeded + failed)} of ${number(count)} calls`;
  return `${done} (${Math.floor((100 * (succeeded + failed)) / count)}%), ${number(callsPerSecond)}/s, ${failed} failed`;
}

export function reportLines(report: Report, concurrency: number, requestBytes: number): string {
  const latencies = Object.entries(report.latencyMs ?? {}).map(([name, ms]) => `${name} ${ms.toFixed(3)}`);
  return [
    `Load     ${number(concurrency)} in flight, ${number(requestBytes)} bytes of data each`,
    `Calls    ${number(report.succeeded)} succeeded, ${number(report.failed)} failed, in ${report.seconds.toFixed(3)} s`,
    `Rate     ${number(report.callsPerSecond)} calls/s, ${number(report.resultsPerSecond)} results/s`,
    `Latency  ${latencies.length > 0 ? `${latencies.join('  ')} (ms)` : 'no call succeeded'}`,
  ].join('\n');
}
