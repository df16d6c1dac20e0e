/** Flags as the `vault` command takes them: `-name`, `-name=value` and `-name value`. */
import { Command, type ParseOptionsResult } from 'commander';
import { UsageError } from '../../../common/errors.js';

export function parseSwitch(text: string): boolean {
  if (/^(1|t|true)$/i.test(text)) return true;
  if (/^(0|f|false)$/i.test(text)) return false;
  throw new UsageError('expected true or false');
}

const withUnderscores = (name: string): string => name.replaceAll('-', '_');

/** An option with an optional value is a switch, which never takes the next argument for it. */
export class StockCommand extends Command {
  constructor(
    name: string,
    /** Other names of options, spelt with underscores. */
    private readonly otherNames: Readonly<Record<string, string>>,
  ) {
    super(name);
  }

  override parseOptions(args: string[]): ParseOptionsResult {
    const rest = [...args];
    const rewritten: string[] = [];
    for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
      if (arg === '--') return super.parseOptions([...rewritten, arg, ...rest]);
      const [, given = '', value] = /^--?([\w-]+)(=.*)?$/s.exec(arg) ?? [];
      const name = withUnderscores(given);
      const option = this.options.find(
        (known) => withUnderscores(known.name()) === name || known.name() === this.otherNames[name],
      );
      if (!option) rewritten.push(name === 'help' ? '--help' : arg);
      else if (option.optional) rewritten.push(`--${option.name()}${value ?? '=true'}`);
      else if (value) rewritten.push(`--${option.name()}${value}`);
      else rewritten.push(`--${option.name()}`, ...rest.splice(0, 1));
    }
    return super.parseOptions(rewritten);
  }
}
