/** Far longer than any round takes on a loaded machine. */
export const HANG_MS = 25_000;

export async function withoutHanging<T>(work: Promise<T>) {
  let timer: NodeJS.Timeout | undefined;
  const hang = new Promise<never>((_, reject) => (timer = setTimeout(reject, HANG_MS, new Error('It hangs.'))));
  return Promise.race([work, hang]).finally(() => clearTimeout(timer));
}
