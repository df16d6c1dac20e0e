import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import { member } from '../../../common/json.js';
import { ScopeContext, useScope } from './session.js';

export interface Loading<T> {
  /** The last result, which stays while a later try fails. */
  readonly result?: { readonly value: T };
  readonly error?: unknown;
  readonly reload: () => void;
}

/**
 * Loads once, or again after each pause that `every` gives. What is loaded is fixed for the life of
 * the component. Nothing is asked while the tab is hidden or the view is covered.
 */
export function useLoad<T>(load: () => Promise<T>, every?: (value?: T) => number): Loading<T> {
  const active = useContext(ScopeContext)?.active ?? true;
  const [state, setState] = useState<Omit<Loading<T>, 'reload'>>({});
  const [attempt, setAttempt] = useState(0);
  useEffect(() => {
    if (!active) return undefined;
    let timer: number | undefined;
    let isCurrent = true;
    const again = (value?: T): void => {
      if (!every) return;
      timer = setTimeout(() => (document.hidden ? again(value) : run()), every(value));
    };
    const run = (): void => {
      load().then(
        (value) => {
          if (!isCurrent) return;
          setState({ result: { value } });
          again(value);
        },
        (error: unknown) => {
          if (!isCurrent) return;
          setState(({ result }) => ({ result, error }));
          again();
        },
      );
    };
    run();
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [active, attempt]);
  return { ...state, reload: () => setAttempt((count) => count + 1) };
}

export interface Action {
  readonly busy: boolean;
  readonly error?: unknown;
  readonly run: (work: () => Promise<void>) => void;
}

/** One at a time, so that a double click writes once. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false });
  const isRunning = useRef(false);
  const run = (work: () => Promise<void>): void => {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ busy: true });
    void work()
      .then(
        () => setState({ busy: false }),
        (error: unknown) => setState({ busy: false, error }),
      )
      .finally(() => (isRunning.current = false));
  };
  return { ...state, run };
}

export type Can = (capability: string, path: string) => boolean;

/** Only to spare a person a refusal. Where the answer is not known, the engine gets to give it. */
export function useCan(paths: readonly string[]): Can {
  const { api } = useScope();
  const { result } = useLoad(() =>
    api.write<Record<string, string[]>>('sys/capabilities-self', { paths }),
  );
  return (capability, path) => {
    const held = member(result?.value.data ?? {}, path);
    return !held || held.includes('root') || held.includes(capability);
  };
}
