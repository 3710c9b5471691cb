import { isDeepStrictEqual } from 'node:util';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { Credentials, RSocketContext } from 'nestjs-rsocket';
import { subjectOf, USER } from '../harness/credentials.js';

export function userOf(credentials: Credentials | undefined): string | undefined {
  if (credentials?.type === 'bearer') return subjectOf(credentials.token);
  return isDeepStrictEqual({ ...credentials }, USER) ? USER.username : undefined;
}

export class AuthGuard implements CanActivate {
  canActivate(host: ExecutionContext): boolean {
    return userOf(host.switchToRpc().getContext<RSocketContext>().getAuth()) !== undefined;
  }
}
