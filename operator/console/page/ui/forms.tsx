import type { JSX } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from '../hooks.js';
import { useScope } from '../session.js';
import { type Parent, Problem } from './parts.js';

/** Keeps what is typed from a spelling service, and from the browser's memory of forms. */
export const PRIVATE = { spellcheck: false, autocomplete: 'off', autocapitalize: 'off' } as const;

interface FieldProps {
  readonly label: string;
  readonly value: string;
  readonly onInput: (value: string) => void;
  readonly hint?: string;
  readonly secret?: boolean;
  readonly required?: boolean;
  readonly placeholder?: string;
  readonly autocomplete?: string;
}

export function Field({ label, hint, secret, onInput, ...rest }: FieldProps): JSX.Element {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        {...PRIVATE}
        {...rest}
        {...(secret ? { type: 'password' } : { type: 'text' })}
        id={id}
        aria-describedby={hint && `${id}-hint`}
        onInput={(event) => onInput(event.currentTarget.value)}
      />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface SelectProps {
  readonly label: string;
  readonly value: string;
  readonly options: readonly (readonly [value: string, text: string])[];
  readonly onChange: (value: string) => void;
}

export function Select({ label, value, options, onChange }: SelectProps): JSX.Element {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {options.map(([option, text]) => (
          <option key={option} value={option}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}

interface CheckProps {
  readonly label: string;
  readonly checked: boolean;
  readonly onChange: (checked: boolean) => void;
}

export function Check({ label, checked, onChange }: CheckProps): JSX.Element {
  return (
    <label class="check">
      <input
        type="checkbox"
        checked={checked}
        onChange={(event) => onChange(event.currentTarget.checked)}
      />
      {label}
    </label>
  );
}

interface FormProps extends Parent {
  readonly class?: string;
  readonly onSubmit: () => void;
}

export function Form({ onSubmit, ...rest }: FormProps): JSX.Element {
  const submit = (event: Event): void => {
    event.preventDefault();
    onSubmit();
  };
  return <form {...rest} onSubmit={submit} />;
}

export interface Question extends Parent {
  readonly title: string;
  readonly verb: string;
  readonly isDangerous?: boolean;
  readonly act: () => Promise<void>;
}

/** The browser's modal dialog holds the focus, closes on Escape, and gives the focus back. */
export function Confirm(props: Question & { readonly onClose: () => void }): JSX.Element {
  const { title, verb, isDangerous, act, onClose, children } = props;
  const { active } = useScope();
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const { busy, error, run } = useAction();
  const close = (): void => dialog.current?.close();
  useLayoutEffect(() => (active ? dialog.current?.showModal() : close()), [active]);
  return (
    <dialog ref={dialog} aria-labelledby={id} aria-describedby={`${id}-text`} onClose={onClose}>
      <h2 id={id}>{title}</h2>
      <div id={`${id}-text`}>{children}</div>
      <Problem error={error} />
      <div class="actions">
        <button type="button" onClick={close}>
          Cancel
        </button>
        <button
          type="button"
          class={isDangerous ? 'danger' : 'primary'}
          aria-busy={busy}
          onClick={() => run(() => act().then(close))}
        >
          {verb}
        </button>
      </div>
    </dialog>
  );
}
