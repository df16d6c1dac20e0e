import type { JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Check, PRIVATE } from '../../ui/forms.js';
import { IconButton } from '../../ui/icons.js';
import { blankRow, type Row } from './draft.js';

interface Props {
  readonly legend: string;
  /** What a row is called, such as `Key`. */
  readonly noun: string;
  /** Secret values are masked, and may be any JSON. */
  readonly isSecret?: boolean;
  readonly rows: readonly Row[];
  readonly onChange: (rows: readonly Row[]) => void;
}

export function Rows({ legend, noun, isSecret, rows, onChange }: Props): JSX.Element {
  const [isShown, setShown] = useState(!isSecret);
  const group = useRef<HTMLFieldSetElement>(null);
  const focusNext = useRef('');
  useLayoutEffect(() => {
    if (focusNext.current) group.current?.querySelector<HTMLElement>(focusNext.current)?.focus();
    focusNext.current = '';
  });
  const change = (next: readonly Row[], focus = ''): void => {
    focusNext.current = focus;
    onChange(next);
  };
  const thing = noun.toLowerCase();
  return (
    <fieldset ref={group} class="stack">
      <legend>{legend}</legend>
      <div class="rows">
        {rows.map((row, index) => {
          const edit = (part: Partial<Row>): void => change(rows.with(index, { ...row, ...part }));
          const which = `${thing} ${index + 1}`;
          return (
            <div key={row.id} class="row">
              <input
                {...PRIVATE}
                aria-label={`${noun} ${index + 1}`}
                placeholder={thing}
                value={row.name}
                onInput={(event) => edit({ name: event.currentTarget.value })}
              />
              <textarea
                {...PRIVATE}
                class={isShown ? undefined : 'masked'}
                aria-label={`Value of ${which}`}
                placeholder="value"
                rows={isShown ? Math.min(row.text.split('\n').length, 12) : 1}
                value={row.text}
                onInput={(event) => edit({ text: event.currentTarget.value })}
              />
              {isSecret && (
                <select
                  aria-label={`Type of ${which}`}
                  value={row.isJson ? 'JSON' : 'Text'}
                  onChange={(event) => edit({ isJson: event.currentTarget.value === 'JSON' })}
                >
                  <option>Text</option>
                  <option>JSON</option>
                </select>
              )}
              <IconButton
                icon="remove"
                label={`Remove ${which}`}
                onClick={() => change(rows.toSpliced(index, 1), '.add')}
              />
            </div>
          );
        })}
      </div>
      <div class="actions">
        <button
          type="button"
          class="add"
          onClick={() => change([...rows, blankRow()], '.row:last-child input')}
        >
          Add {thing}
        </button>
        {isSecret && <Check label="Show values" checked={isShown} onChange={setShown} />}
      </div>
    </fieldset>
  );
}
