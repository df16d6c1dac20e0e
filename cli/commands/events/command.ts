import { Command } from 'commander';
import { UsageError } from '../../../common/errors.js';
import { type ClientFlags, connectionOf, withClientFlags } from '../../flags/client.js';
import { flag } from '../../flags/values.js';

interface Flags extends ClientFlags {
  readonly namespaces?: string[];
  readonly fromRevision?: number;
}

function parseRevision(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new UsageError("expected an event's revision");
  return Number(text);
}

const subscribe = withClientFlags(new Command('subscribe'))
  .description('Print events as lines of JSON. After a lost connection, resumes from the last one.')
  .argument('<type>', "an event type, in which * stands for any text, such as 'kv-v2/*'")
  .addOption(
    flag('--namespaces <patterns>', 'child namespaces to include, separated by commas', (text) =>
      text.split(','),
    ),
  )
  .addOption(flag('--from-revision <n>', 'start with the events of this revision', parseRevision))
  .action(async (eventType: string, flags: Flags) => {
    const { printEvents } = await import('./print.js');
    const { namespaces, fromRevision } = flags;
    await printEvents(connectionOf(flags), { eventType, namespaces, fromRevision });
  });

export const eventsCommand = new Command('events')
  .description("Follow the engine's events.")
  .addCommand(subscribe);
