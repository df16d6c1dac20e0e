/** Who a token stands for: a stored one, or one that this process granted to a part of itself. */
import { randomBytes } from 'node:crypto';
import { ApiError } from '../../../common/api/error.js';
import type { Scope } from '../core/scope.js';
import type { Token } from '../core/token.js';
import { authenticate, localToken } from '../core/tokens/store.js';

const LOCAL_PREFIX = 'local.';

export class Callers {
  private readonly local = new Map<string, Token>();

  /** The token is never stored, so it is worth nothing on another replica or after a restart. */
  grantLocal(name: string, policy: string): string {
    const value = LOCAL_PREFIX + randomBytes(32).toString('base64url');
    this.local.set(value, localToken(name, policy));
    return value;
  }

  find(scope: Scope, value: string, remoteAddress?: string): Token | Promise<Token | undefined> {
    return this.local.get(value) ?? authenticate(scope, value, remoteAddress);
  }

  /** Throws a 403 that does not tell what is wrong with the token. */
  async identify(scope: Scope, value = '', remoteAddress?: string): Promise<Token> {
    const token = value && (await this.find(scope, value, remoteAddress));
    if (!token) throw new ApiError(403, 'permission denied');
    return token;
  }
}
