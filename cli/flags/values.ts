import { InvalidArgumentError, Option } from 'commander';
import { parseListenAddress } from '../../common/address.js';
import { parseStoreName } from '../../common/annotations/index.js';
import { messageOf, UsageError } from '../../common/errors.js';
import { LOG_LEVELS } from '../../common/logger.js';

/** Every flag is made here, so that `--data-dir` is also `KEYTURN_DATA_DIR`. */
export function flag(
  syntax: string,
  description: string,
  parse?: (text: string) => unknown,
): Option {
  const option = new Option(syntax, description);
  option.env(`KEYTURN_${option.name().toUpperCase().replaceAll('-', '_')}`);
  if (!parse) return option;
  return option.argParser((text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  });
}

export function repeatable(option: Option): Option {
  return option.argParser((text, earlier: string[]) => [...earlier, text]).default([], 'none');
}

export function parseCount(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new UsageError('expected a whole number above 0');
}

export function listenFlag(syntax: string, description: string, fallback: string): Option {
  return flag(syntax, description, parseListenAddress).default(
    parseListenAddress(fallback),
    fallback,
  );
}

export function vaultAgentFlag(): Option {
  const description = "serve pods that have Vault Agent's annotations, from this SecretStore";
  return flag('--vault-agent-store <name>', description, parseStoreName);
}

export function logLevelFlag(): Option {
  return flag('--log-level <level>', 'least severity to log').choices(LOG_LEVELS).default('info');
}

export function kubeconfigFlag(): Option {
  return flag('--kubeconfig <file>', 'the cluster to use, when not running in one of its pods');
}
