import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { ApiClient } from '../../../../common/api/client.js';
import { ApiError } from '../../../../common/api/error.js';
import { useAction } from '../hooks.js';
import { send } from '../transport.js';
import { Field, Form } from '../ui/forms.js';
import { Logo } from '../ui/icons.js';
import { Heading, Problem } from '../ui/parts.js';

export interface SealStatus {
  readonly type: string;
  readonly initialized: boolean;
  readonly sealed: boolean;
  readonly t: number;
  readonly n: number;
  readonly progress: number;
  readonly version: string;
  readonly recovery_seal: boolean;
  readonly storage_type: string;
  readonly cluster_name?: string;
}

const anonymous = new ApiClient(send);

export async function readSeal(): Promise<SealStatus> {
  const response = await anonymous.send('read', 'sys/seal-status');
  if (response.status !== 200) throw ApiError.from(response);
  return response.body as unknown as SealStatus;
}

interface Props {
  readonly status: SealStatus;
  readonly onChange: () => void;
}

export function Sealed({ status, onChange }: Props): JSX.Element {
  const [key, setKey] = useState('');
  const { busy, error, run } = useAction();
  const { initialized, progress, t, recovery_seal: isAutomatic } = status;
  const unseal = async (): Promise<void> => {
    setKey('');
    await anonymous.write('sys/unseal', { key: key.trim() }).finally(onChange);
  };
  return (
    <main class="gate">
      <Logo />
      <Form class="card stack" onSubmit={() => run(unseal)}>
        <Heading title={initialized ? 'Sealed' : 'Not initialised'} />
        {initialized ? (
          <>
            <p>
              This replica serves nothing until it is unsealed.{' '}
              {isAutomatic
                ? 'It unseals itself at a start, if it can reach its seal. Recovery shares unseal one that a person has sealed.'
                : 'Each replica needs the shares for itself.'}
            </p>
            <div class="field">
              <progress aria-label="Shares given" value={progress} max={t} />
              <small role="status">
                {progress} of {t} shares given
              </small>
            </div>
            <Field label="Share" secret required value={key} onInput={setKey} />
            <Problem error={error} />
            <button class="primary" aria-busy={busy}>
              Give this share
            </button>
          </>
        ) : (
          <p>
            This store is empty. Run <code>vault operator init</code> against it, and keep the
            shares that it prints. This page goes on by itself.
          </p>
        )}
      </Form>
    </main>
  );
}
