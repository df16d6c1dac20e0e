/** Deleting, undeleting, destroying and restoring, each behind a question. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useCan } from '../../hooks.js';
import { type Params, useGo } from '../../router.js';
import { Confirm, type Question } from '../../ui/forms.js';
import { folderOf, isCasConflict, type SecretProps, type State } from './kv.js';

interface Changes {
  readonly mayWrite: boolean;
  /** With `latest`, an earlier version can be restored over that one. */
  readonly buttons: (version: number, state: State, latest?: number) => JSX.Element;
  /** The button that removes the whole secret. */
  readonly removal: JSX.Element | false;
  readonly dialog: JSX.Element | undefined;
}

const OPERATIONS = {
  delete: ['Delete', 'Deleted', 'Nothing can read it until it is undeleted.'],
  undelete: ['Undelete', 'Undeleted', 'Its value can be read again.'],
  destroy: ['Destroy', 'Destroyed', 'Its value is removed for good. This cannot be undone.'],
} as const;

/** After a change, the place that `here` names is visited again. */
export function useChanges({ kv, path }: SecretProps, here: Params): Changes {
  const go = useGo();
  const [question, ask] = useState<Question>();
  const route = (name: string): string => kv.route(name, path);
  const can = useCan(['data', 'metadata', ...Object.keys(OPERATIONS)].map(route));
  const mayWrite = can('update', route('data'));
  const done = (outcome: string): void => go(kv.place(path, here), { outcome });

  const button = (asked: Question, label?: string): JSX.Element => (
    <button
      class={asked.isDangerous ? 'wary' : undefined}
      aria-label={label}
      onClick={() => ask(asked)}
    >
      {asked.verb}
    </button>
  );

  const change = (operation: keyof typeof OPERATIONS, version: number): JSX.Element | false => {
    const [verb, past, children] = OPERATIONS[operation];
    const act = async (): Promise<void> => {
      await kv.api.write(route(operation), { versions: [version] });
      done(`${past} version ${version}.`);
    };
    const label = `${verb} version ${version}`;
    const asked = { title: `${label}?`, verb, children, act, isDangerous: operation === 'destroy' };
    return can('update', route(operation)) && button(asked, label);
  };

  const restore = (version: number, latest: number): JSX.Element => {
    const act = async (): Promise<void> => {
      const data = await kv.dataAt(path, version);
      const made = await kv.write(path, data, latest).catch((error: unknown) => {
        if (!isCasConflict(error)) throw error;
        throw new Error(
          'A newer version was written meanwhile. Reload the page, and look at it first.',
        );
      });
      done(`Restored version ${version} as version ${made ?? ''}.`);
    };
    const label = `Restore version ${version}`;
    const children = `Its value is written again, as version ${latest + 1}.`;
    return button({ title: `${label}?`, verb: 'Restore', children, act }, label);
  };

  const remove = async (): Promise<void> => {
    await kv.api.delete(route('metadata'));
    go(kv.place(folderOf(path)), { outcome: `Removed ${path}.` });
  };

  return {
    mayWrite,
    buttons: (version, state, latest = 0) => (
      <>
        {state === 'Live' && version < latest && mayWrite && restore(version, latest)}
        {state === 'Live' && change('delete', version)}
        {state === 'Deleted' && change('undelete', version)}
        {state !== 'Destroyed' && change('destroy', version)}
      </>
    ),
    removal:
      can('delete', route('metadata')) &&
      button({
        title: `Remove ${path}?`,
        verb: 'Remove secret',
        isDangerous: true,
        children: 'Every version of it is removed for good. This cannot be undone.',
        act: remove,
      }),
    dialog: question && <Confirm {...question} onClose={() => ask(undefined)} />,
  };
}
