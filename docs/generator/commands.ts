import type { Command, Option } from 'commander';
import { COMMANDS } from '../../cli/commands/index.js';
import { code, type Page, sentence, table } from './markdown.js';

function defaultOf(option: Option): string {
  if (option.defaultValue === undefined) return option.mandatory ? 'required' : '';
  const shown = option.defaultValueDescription ?? String(option.defaultValue);
  return shown === 'none' ? '' : code(shown);
}

function meaningOf({ description, argChoices }: Option): string {
  const choices = argChoices ? ` One of ${argChoices.map(code).join(', ')}.` : '';
  return sentence(description) + choices;
}

function sectionsOf(command: Command, parents: string): string[] {
  const name = `${parents} ${command.name()}`;
  const below = command.commands.flatMap((child) => sectionsOf(child, name));
  const rows = [
    ...command.registeredArguments.map((argument) => [
      code(`<${argument.name()}${argument.variadic ? '...' : ''}>`),
      argument.required ? 'required' : '',
      sentence(argument.description),
    ]),
    ...command.options
      .filter(({ hidden }) => !hidden)
      .map((option) => [code(option.flags), defaultOf(option), meaningOf(option)]),
  ];
  if (rows.length === 0 && below.length > 0) return below;
  const flags = table(['Argument or flag', 'Default', 'Meaning'], rows);
  return [`## ${name}`, sentence(command.description()), flags, ...below];
}

export function commands(): Page {
  return {
    file: 'commands.md',
    title: 'Commands and flags',
    source: 'the commands in `cli/`',
    blocks: [
      'In a clone, `make install` [gives you the `keyturn` command](../tutorial.md#get-the-keyturn-command). ' +
        'For everyday reads and writes, use the stock `vault` or `bao` command.',
      'Each flag can also be set as a variable: `--data-dir` is `KEYTURN_DATA_DIR`. The chart sets ' +
        'the flags of `keyturn operator`, and the webhook those of `keyturn sidecar`.',
      ...COMMANDS.flatMap((command) => sectionsOf(command, 'keyturn')),
    ],
  };
}
