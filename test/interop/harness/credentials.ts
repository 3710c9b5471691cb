import { createHmac } from 'node:crypto';

// Security.java holds the same values.
export const USER = { type: 'simple', username: 'zoë', password: 'sésame' } as const;
const JWT_KEY = 'a key that only the interop suite uses';

const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

export function jwt(subject: string, key = JWT_KEY): string {
  const signed = `${encode({ alg: 'HS256' })}.${encode({ sub: subject })}`;
  return `${signed}.${createHmac('sha256', key).update(signed).digest('base64url')}`;
}

/** The subject of a token that {@link jwt} made with the right key. */
export function subjectOf(token: string): string | undefined {
  const { sub } = JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
  return token === jwt(sub) ? sub : undefined;
}
