/** The small pieces that every view is made of. */
import type { ComponentChildren, JSX } from 'preact';
import { useContext, useLayoutEffect, useRef } from 'preact/hooks';
import { messageOf } from '../../../../common/errors.js';
import type { Loading } from '../hooks.js';
import { ScopeContext } from '../session.js';

export interface Parent {
  readonly children?: ComponentChildren;
}

export type Tone = 'good' | 'busy' | 'warn' | 'bad' | 'plain';

/** Takes the focus when its view appears, as the top of a new page would. */
export function Heading({ title }: { readonly title: string }): JSX.Element {
  const active = useContext(ScopeContext)?.active ?? true;
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => {
    if (!active) return;
    document.title = `${title} · Keyturn`;
    heading.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [active, title]);
  return (
    <h1 ref={heading} tabIndex={-1}>
      {title}
    </h1>
  );
}

interface PageProps extends Parent {
  readonly title: string;
  readonly above?: ComponentChildren;
  readonly actions?: ComponentChildren;
}

export function Page({ title, above, actions, children }: PageProps): JSX.Element {
  return (
    <>
      <div class="page-head">
        <div>
          {above}
          <Heading title={title} />
        </div>
        <div class="actions">{actions}</div>
      </div>
      {children}
    </>
  );
}

export function Notice({ tone, children }: Parent & { readonly tone: Tone }): JSX.Element {
  return <div class={`notice ${tone}`}>{children}</div>;
}

export function Problem({ error }: { readonly error: unknown }): JSX.Element | null {
  if (!error) return null;
  return (
    <div class="notice bad problem" role="alert">
      {messageOf(error)}
    </div>
  );
}

export function Badge({ tone, children }: Parent & { readonly tone: Tone }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty({ title, children }: Parent & { readonly title: string }): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <div>{children}</div>
    </div>
  );
}

interface LoadedProps<T> {
  readonly from: Loading<T>;
  readonly children: (value: T) => ComponentChildren;
}

export function Loaded<T>({ from: { result, error }, children }: LoadedProps<T>): JSX.Element {
  return (
    <>
      <Problem error={error} />
      {result ? children(result.value) : !error && <p class="loading">Loading…</p>}
    </>
  );
}

const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export function Time({ at, children }: Parent & { readonly at: string }): JSX.Element {
  const local = DATE.format(new Date(at));
  return (
    <time dateTime={at} title={children ? local : at}>
      {children ?? local}
    </time>
  );
}

export function Facts(props: { readonly of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(props.of).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

interface TableProps extends Parent {
  readonly label: string;
  /** A name that starts with `#` heads numbers, and one that starts with `_` is only read aloud. */
  readonly columns: readonly string[];
  readonly class?: string;
}

/** On a narrow screen it scrolls sideways, which a keyboard can do only once it has the focus. */
export function Table({ label, columns, class: kind, children }: TableProps): JSX.Element {
  return (
    <div class="scroll" role="group" aria-label={label} tabIndex={0}>
      <table class={kind} aria-label={label}>
        <thead>
          <tr>
            {columns.map((name) => (
              <th key={name} scope="col" class={name.startsWith('#') ? 'number' : undefined}>
                <span class={name.startsWith('_') ? 'aloud' : undefined}>
                  {name.replace(/^[#_]/, '')}
                </span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}
