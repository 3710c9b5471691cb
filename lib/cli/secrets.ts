const MASK = '[hidden]';
/** Log lines cut a peer's text short, so a long secret is known by this much of its start. */
const TELLING_LENGTH = 12;

/** The credentials of this run. None is ever logged, but a server may repeat one in an error. */
export class Secrets {
  private readonly known: string[] = [];

  add(secret: string): string {
    if (secret) this.known.push(secret, JSON.stringify(secret).slice(1, -1));
    this.known.sort((a, b) => b.length - a.length);
    return secret;
  }

  /** Takes the value of a header or a parameter if its name suggests a credential. */
  addIfNamedSo(name: string, value: string): void {
    if (!/auth|cookie|token|key|secret|pass|session|jwt|sig/i.test(name)) return;
    this.add(value);
    for (const part of value.split(';')) this.add(part.trim().replace(/^[\w-]+[ =]/, ''));
  }

  hide(text: string): string {
    return this.known.reduce(hideOne, text);
  }
}

function hideOne(text: string, secret: string): string {
  const start = secret.slice(0, TELLING_LENGTH);
  let hidden = '';
  let done = 0;
  for (let at = text.indexOf(start); at >= 0; at = text.indexOf(start, Math.max(at + 1, done))) {
    let end = at + start.length;
    while (end - at < secret.length && text[end] === secret[end - at]) end++;
    // A password such as `in` would otherwise riddle every word, and so give itself away.
    if (secret.length < 6 && /\w/.test(text.charAt(at - 1) + text.charAt(end))) continue;
    hidden += text.slice(done, at) + MASK;
    done = end;
  }
  return hidden + text.slice(done);
}
