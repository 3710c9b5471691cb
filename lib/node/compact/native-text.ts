/** What `toString` and `write` of a Buffer call after their checks. They work on any Uint8Array. */
interface NativeText {
  latin1Slice(this: Uint8Array, start: number, end: number): string;
  ucs2Slice(this: Uint8Array, start: number, end: number): string;
  utf8Write(this: Uint8Array, text: string, offset: number, length: number): number;
  ucs2Write(this: Uint8Array, text: string, offset: number, length: number): number;
}

export const { latin1Slice, ucs2Slice, utf8Write, ucs2Write } = Buffer.prototype as NativeText;

/** Whether it has no lone surrogate, which UTF-8 can't hold. */
export function isWellFormed(text: string): boolean {
  return (text as string & { isWellFormed(): boolean }).isWellFormed();
}
