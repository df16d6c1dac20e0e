/** A place is `/ui/<view>?...`. Names go in the query, where no character has another meaning. */
import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { useScope } from './session.js';

export type Params = Readonly<Record<string, string | undefined>>;

export interface Place {
  readonly view: string;
  readonly params: Params;
}

export interface Visit extends Place {
  /** Differs for each visit, so that a view starts afresh and its values are masked again. */
  readonly id: number;
  /** What the action that led here did. */
  readonly outcome?: string;
}

let visits = 0;
let onVisit: (visit: Visit) => void = () => undefined;
let hasUnsavedEdits = false;

function visit(outcome?: string): Visit {
  const params = Object.fromEntries(new URLSearchParams(location.search));
  return { view: location.pathname.split('/')[2] ?? '', params, id: ++visits, outcome };
}

function hrefOf({ view, params }: Place): string {
  const query = Object.entries(params).flatMap(([name, value]) =>
    value ? [`${name}=${encodeURIComponent(value).replaceAll('%2F', '/')}`] : [],
  );
  return `/ui/${view}${query.length > 0 ? `?${query.join('&')}` : ''}`;
}

export function useVisit(): Visit {
  const [current, setCurrent] = useState(() => visit());
  onVisit = setCurrent;
  useEffect(() => {
    addEventListener('popstate', () => onVisit(visit()));
    addEventListener('beforeunload', (event) => {
      if (hasUnsavedEdits) event.preventDefault();
    });
  }, []);
  return current;
}

export function useUnsavedEdits(isUnsaved: boolean): void {
  hasUnsavedEdits = isUnsaved;
  useEffect(() => () => void (hasUnsavedEdits = false), []);
}

type Go = (place: Place, options?: { replace?: boolean; outcome?: string }) => void;

export const navigate: Go = (place, { replace, outcome } = {}) => {
  const href = hrefOf(place);
  if (replace || href === location.pathname + location.search) history.replaceState(null, '', href);
  else history.pushState(null, '', href);
  onVisit(visit(outcome));
};

const within = (namespace: string, { view, params }: Place): Place => ({
  view,
  params: { ns: namespace, ...params },
});

/** Stays in the chosen store, unless the place names another. */
export function useGo(): Go {
  const { namespace } = useScope();
  return (place, options) => navigate(within(namespace, place), options);
}

interface LinkProps {
  readonly to: Place;
  readonly class?: string;
  readonly label?: string;
  readonly current?: boolean;
  readonly children: ComponentChildren;
}

export function Link({ to, label, current, ...rest }: LinkProps): JSX.Element {
  const place = within(useScope().namespace, to);
  const follow = (event: MouseEvent): void => {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    if (!hasUnsavedEdits || confirm('Leave without saving your edits?')) navigate(place);
  };
  return (
    <a
      {...rest}
      href={hrefOf(place)}
      aria-label={label}
      aria-current={current ? 'page' : undefined}
      onClick={follow}
    />
  );
}
