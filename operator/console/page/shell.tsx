/** What surrounds every view. */
import type { JSX } from 'preact';
import { Link, type Visit } from './router.js';
import { useScope } from './session.js';
import { Icon, type IconName, Logo } from './ui/icons.js';
import { Empty, Notice, Page } from './ui/parts.js';
import { Clients } from './views/clients/clients.js';
import { Events } from './views/events/events.js';
import { Health } from './views/health.js';
import { Secrets } from './views/kv/secrets.js';
import { Rotation } from './views/rotation/rotation.js';
import { Stores } from './views/stores.js';

type Section = readonly [view: IconName, title: string, View: (visit: Visit) => JSX.Element];

const SECTIONS: readonly Section[] = [
  ['rotation', 'Rotation', Rotation],
  ['secrets', 'Secrets', Secrets],
  ['events', 'Events', Events],
  ['clients', 'Clients', Clients],
  ['health', 'Health', Health],
];

function viewNamed(name: string): (visit: Visit) => JSX.Element {
  if (name === '' || name === 'stores') return Stores;
  return SECTIONS.find(([view]) => view === name)?.[2] ?? NotFound;
}

function NotFound(): JSX.Element {
  return (
    <Page title="No such page">
      <Empty title="The console has nothing at this address">Choose a view from the menu.</Empty>
    </Page>
  );
}

interface Props {
  readonly visit: Visit;
  readonly isReachable: boolean;
  readonly onLogout: () => void;
}

export function Shell({ visit, isReachable, onLogout }: Props): JSX.Element {
  const { session, namespace, active } = useScope();
  const View = viewNamed(visit.view);
  const store = namespace.slice(0, -1) || 'root';
  const skip = (): void => document.querySelector<HTMLElement>('.shell h1')?.focus();
  return (
    <div class="shell" hidden={!active}>
      <header class="side">
        <button class="skip" onClick={skip}>
          Skip to the content
        </button>
        <Logo />
        <Link to={{ view: 'stores', params: {} }} class="store" label={`Store ${store}: change`}>
          <small>Store</small> <strong>{store}</strong>
          <Icon name="choose" />
        </Link>
        <nav aria-label="Views">
          {SECTIONS.map(([view, title]) => (
            <Link key={view} to={{ view, params: {} }} current={view === visit.view}>
              <Icon name={view} />
              {title}
            </Link>
          ))}
        </nav>
        <div class="account">
          <span title={`Policies: ${session.policies.join(', ') || 'not known'}`}>
            {session.name}
          </span>
          <button class="quiet" onClick={onLogout}>
            Log out
          </button>
        </div>
      </header>
      <main>
        <div role="status">
          {!isReachable && (
            <Notice tone="warn">
              The engine is out of reach. What you see may be out of date.
            </Notice>
          )}
          {visit.outcome && <Notice tone="good">{visit.outcome}</Notice>}
        </div>
        <View key={visit.id} {...visit} />
      </main>
    </div>
  );
}
