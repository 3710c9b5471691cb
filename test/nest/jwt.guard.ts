import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { errors, jwtVerify, type JWTVerifyGetKey } from 'jose';
import { type RSocketContext, RSocketException } from 'nestjs-rsocket';

/** The verified claims of each call. */
export const claimsOf = new WeakMap<RSocketContext, { sub?: string }>();

/** jose's codes for keys that it could not fetch or read. They say nothing about the token. */
const KEY_FAILURES = ['ERR_JOSE_GENERIC', 'ERR_JWKS_TIMEOUT', 'ERR_JWKS_INVALID', 'ERR_JWK_INVALID'];

function unauthorized(message: string, cause?: unknown): RSocketException {
  return new RSocketException(message, { errorCode: 0x401, details: { statusCode: 401 }, cause });
}

@Injectable()
export class JwtGuard implements CanActivate {
  constructor(@Inject('JWT_KEYS') private readonly keys: JWTVerifyGetKey) {}

  async canActivate(host: ExecutionContext): Promise<boolean> {
    const context = host.switchToRpc().getContext<RSocketContext>();
    const auth = context.getAuth();
    if (auth?.type !== 'bearer') throw unauthorized('A bearer token is required.');
    const isSetup = context.getInteraction() === 'setup';
    try {
      const { payload } = await jwtVerify(auth.token, this.keys, {
        algorithms: ['ES256'],
        issuer: 'https://login.example.com',
        audience: 'posts',
        requiredClaims: ['exp'],
        // For calls that were under way when the token expired: more than gracePeriodMs.
        clockTolerance: isSetup ? 0 : 15,
      });
      if (isSetup) context.getPeer().expireAt(payload.exp! * 1000);
      claimsOf.set(context, payload);
      return true;
    } catch (error) {
      const isBadToken = error instanceof errors.JOSEError && !KEY_FAILURES.includes(error.code);
      throw isBadToken ? unauthorized('The token is not valid.', error) : error;
    }
  }
}
