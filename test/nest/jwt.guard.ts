import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { jwtVerify, type JWTVerifyGetKey } from 'jose';
import { type RSocketContext, RSocketException } from 'nestjs-rsocket';

/** The verified claims of each call. */
export const claimsOf = new WeakMap<RSocketContext, { sub?: string }>();

@Injectable()
export class JwtGuard implements CanActivate {
  constructor(@Inject('JWT_KEYS') private readonly keys: JWTVerifyGetKey) {}

  async canActivate(host: ExecutionContext): Promise<boolean> {
    const context = host.switchToRpc().getContext<RSocketContext>();
    const auth = context.getAuth();
    if (auth?.type !== 'bearer') throw new RSocketException('A bearer token is required.', { errorCode: 0x401 });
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
    } catch (cause) {
      throw new RSocketException('The token is not valid.', { errorCode: 0x401, cause });
    }
  }
}
