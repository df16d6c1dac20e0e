/** Chooses between the seal's screen, the login and the views. */
import type { JSX } from 'preact';
import { useMemo, useRef, useState } from 'preact/hooks';
import { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import { useLoad } from './hooks.js';
import { navigate, useVisit } from './router.js';
import {
  asNamespace,
  isRefused,
  savedSession,
  saveSession,
  ScopeContext,
  type Session,
  sessionTransport,
} from './session.js';
import { Shell } from './shell.js';
import { send } from './transport.js';
import { Login } from './views/login.js';
import { readSeal, Sealed } from './views/sealed.js';

export function App(): JSX.Element {
  const visit = useVisit();
  const [session, setSession] = useState(savedSession);
  const [ended, setEnded] = useState<string>();
  const seal = useLoad(readSeal, (status) => (status?.sealed === false ? 10 : 2) * SECOND);
  const status = seal.result?.value;

  const latest = useRef(session);
  latest.current = session;
  const transport = useMemo(() => {
    let isChecking = false;
    const check = async (): Promise<void> => {
      const asked = latest.current;
      if (isChecking || !asked) return;
      isChecking = true;
      seal.reload();
      if ((await isRefused(asked.token, asked.namespace)) && asked === latest.current) {
        saveSession(undefined);
        setEnded('Your token has expired or was revoked. Log in again to go on where you were.');
      }
      isChecking = false;
    };
    return sessionTransport(
      () => latest.current?.token ?? '',
      () => void check(),
    );
  }, []);

  const logIn = (next: Session, namespace: string): void => {
    saveSession(next);
    setSession(next);
    setEnded(undefined);
    if (namespace !== asNamespace(visit.params.ns ?? '') && namespace !== next.namespace) {
      navigate({ view: visit.view, params: { ns: namespace } }, { replace: true });
    }
  };
  const logOut = async ({ token, namespace, owned }: Session): Promise<void> => {
    saveSession(undefined);
    setSession(undefined);
    if (!owned) return;
    await new ApiClient(send, { token, namespace }).write('auth/token/revoke-self').catch(() => {
      setEnded(
        'You are logged out, but your token could not be revoked. It lasts until it expires.',
      );
    });
  };

  const namespace = asNamespace(visit.params.ns ?? session?.namespace ?? '');
  const active = !status?.sealed && ended === undefined;
  const scope = useMemo(
    () => session && { session, namespace, active, api: new ApiClient(transport, { namespace }) },
    [session, namespace, active],
  );
  if (!status && !seal.error) return <></>;
  return (
    <>
      {status?.sealed ? (
        <Sealed status={status} onChange={seal.reload} />
      ) : (
        (!session || ended) && <Login namespace={namespace} notice={ended} onLogin={logIn} />
      )}
      {scope && (
        // What one person had on the screen is not there for the next.
        <ScopeContext.Provider key={whoIs(scope.session)} value={scope}>
          <Shell
            visit={visit}
            isReachable={!seal.error}
            onLogout={() => void logOut(scope.session)}
          />
        </ScopeContext.Provider>
      )}
    </>
  );
}

function whoIs({ namespace, name, policies }: Session): string {
  return JSON.stringify([namespace, name, policies]);
}
