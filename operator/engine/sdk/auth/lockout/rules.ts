/** When wrong credentials lock a user out, and the settings of that as tuning takes them. */
import { MINUTE, wholeSeconds } from '../../../../../common/duration.js';
import type { JsonObject } from '../../../../../common/json.js';
import type { LockoutConfig, Mount } from '../../context.js';
import { badRequest } from '../../errors.js';
import { field, toDuration } from '../../fields.js';
import { readFields } from '../../router.js';

/** Wrong credentials in a row. This is a stored format. */
export interface Failures {
  readonly count: number;
  readonly lastAt: number;
}

const UNSET: LockoutConfig = { threshold: 0, duration: 0, counterReset: 0, disabled: false };

export function hasLockout({ type }: Mount): boolean {
  return type === 'userpass' || type === 'approle';
}

export function lockoutOf({ config }: Mount): LockoutConfig {
  const { threshold, duration, counterReset, disabled } = config.userLockout ?? UNSET;
  return {
    threshold: threshold || 5,
    duration: duration || 15 * MINUTE,
    counterReset: counterReset || 15 * MINUTE,
    disabled,
  };
}

export function isLocked(
  failures: Failures | undefined,
  rules: LockoutConfig,
  now: number,
): boolean {
  if (!failures || rules.disabled) return false;
  return failures.count >= rules.threshold && now < failures.lastAt + rules.duration;
}

export function withFailure(
  failures: Failures | undefined,
  rules: LockoutConfig,
  now: number,
): Failures {
  const earlier = failures && now < failures.lastAt + rules.counterReset ? failures.count : 0;
  return { count: earlier + 1, lastAt: now };
}

const durationField = {
  ...field.duration(''),
  coerce: (value: Parameters<typeof toDuration>[0]) => toDuration(value === 'system' ? 0 : value),
};

const fields = {
  lockout_threshold: field.integer(''),
  lockout_duration: durationField,
  // Vault's documentation has the first name, and its command sends the second.
  lockout_counter_reset: durationField,
  lockout_counter_reset_duration: durationField,
  lockout_disable: field.boolean(''),
};

/** What is not given, or is empty, stays as it was. */
export function tunedLockout(
  mount: Mount,
  given: JsonObject | undefined,
): LockoutConfig | undefined {
  const members = Object.entries(given ?? {}).filter(([, value]) => (value ?? '') !== '');
  if (members.length === 0) return mount.config.userLockout;
  if (!hasLockout(mount)) {
    throw badRequest(
      `tuning of user lockout configuration for auth type "${mount.type}" not allowed`,
    );
  }
  const [unknown] = members.find(([name]) => !Object.hasOwn(fields, name)) ?? [];
  if (unknown !== undefined) {
    throw badRequest(`user_lockout_config has no setting "${unknown.slice(0, 100)}"`);
  }
  const input = readFields(fields, Object.fromEntries(members));
  const before = mount.config.userLockout ?? UNSET;
  const threshold = input.lockout_threshold ?? before.threshold;
  if (threshold < 0) throw badRequest('lockout_threshold cannot be negative');
  return {
    threshold,
    duration: input.lockout_duration ?? before.duration,
    counterReset:
      input.lockout_counter_reset ?? input.lockout_counter_reset_duration ?? before.counterReset,
    disabled: input.lockout_disable ?? before.disabled,
  };
}

export function describeLockout(config: LockoutConfig | undefined): JsonObject | undefined {
  return (
    config && {
      user_lockout_threshold: config.threshold,
      user_lockout_duration: wholeSeconds(config.duration),
      user_lockout_counter_reset_duration: wholeSeconds(config.counterReset),
      user_lockout_disable: config.disabled,
    }
  );
}
