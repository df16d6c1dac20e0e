import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { ApiClient } from '../../../../common/api/client.js';
import { useAction } from '../hooks.js';
import { asNamespace, openSession, type Session } from '../session.js';
import { hasStatus, send } from '../transport.js';
import { Field, Form } from '../ui/forms.js';
import { Logo } from '../ui/icons.js';
import { Heading, Notice, Problem } from '../ui/parts.js';

interface Props {
  readonly namespace: string;
  readonly notice?: string;
  readonly onLogin: (session: Session, namespace: string) => void;
}

export function Login({ namespace: linked, notice, onLogin }: Props): JSX.Element {
  const [method, setMethod] = useState('Token');
  const [form, setForm] = useState({
    token: '',
    username: '',
    password: '',
    mount: 'userpass',
    namespace: linked.slice(0, -1),
  });
  const { busy, error, run } = useAction();
  const bind = (name: keyof typeof form): { value: string; onInput: (text: string) => void } => ({
    value: form[name],
    onInput: (text) => setForm((before) => ({ ...before, [name]: text })),
  });

  const logIn = async (): Promise<void> => {
    const namespace = asNamespace(form.namespace);
    const owned = method !== 'Token';
    const token = owned ? await tokenFor(form, namespace) : form.token.trim();
    onLogin({ ...(await openSession(token, namespace)), owned }, namespace);
  };

  return (
    <main class="gate">
      <Logo />
      <Form class="card stack" onSubmit={() => run(logIn)}>
        <Heading title="Log in" />
        {notice && <Notice tone="warn">{notice}</Notice>}
        <div class="segments" role="radiogroup" aria-label="Method">
          {['Token', 'Userpass'].map((name) => (
            <label key={name}>
              <input
                type="radio"
                name="method"
                checked={method === name}
                onChange={() => setMethod(name)}
              />
              {name}
            </label>
          ))}
        </div>
        {method === 'Token' ? (
          <Field label="Token" secret required {...bind('token')} />
        ) : (
          <>
            <Field label="Username" required autocomplete="username" {...bind('username')} />
            <Field
              label="Password"
              secret
              required
              autocomplete="current-password"
              {...bind('password')}
            />
            <Field label="Mount" required {...bind('mount')} />
          </>
        )}
        <Field
          label="Namespace"
          placeholder="root"
          hint="For a login that belongs to one store, such as shop/main."
          {...bind('namespace')}
        />
        <Problem error={error} />
        <button class="primary" aria-busy={busy}>
          Log in
        </button>
      </Form>
    </main>
  );
}

async function tokenFor(
  { mount, username, password }: Record<'mount' | 'username' | 'password', string>,
  namespace: string,
): Promise<string> {
  const { auth } = await new ApiClient(send, { namespace })
    .write(`auth/${mount.trim()}/login/${username.trim()}`, { password })
    .catch((error: unknown) => {
      if (!hasStatus(error, 403)) throw error;
      throw new Error(
        'Permission denied. Check the mount and the namespace. The user may be locked.',
      );
    });
  if (!auth) throw new Error('That mount gave no token.');
  return auth.client_token;
}
