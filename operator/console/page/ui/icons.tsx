import type { JSX } from 'preact';

const PATHS = {
  rotation: 'M16.5 11A6.6 6.6 0 1 1 15 5.7M15.5 2.5V6H12',
  secrets: 'M4.5 9h11v8h-11zM7 9V6a3 3 0 0 1 6 0v3',
  events: 'M2 10h3.5L8 4l4 12 2.5-6H18',
  clients: 'M4.5 16.5v-5M10 16.5v-13M15.5 16.5v-9',
  health: 'M10 2.5 4 5v5c0 3.5 2.5 6 6 7.5 3.5-1.5 6-4 6-7.5V5zM7.5 10l2 2 3-4',
  choose: 'm6.5 8 3.5-3.5L13.5 8m-7 4 3.5 3.5 3.5-3.5',
  folder: 'M2.5 4.5h5l2 2h8v9h-15z',
  file: 'M5 2.5h6.5L15 6v11.5H5zM8 10h4m-4 3.5h4',
  show: 'M2 10s3-5.5 8-5.5 8 5.5 8 5.5-3 5.5-8 5.5S2 10 2 10m6 0a2 2 0 1 0 4 0 2 2 0 0 0-4 0',
  hide: 'M2 10s3-5.5 8-5.5 8 5.5 8 5.5-3 5.5-8 5.5S2 10 2 10m1.5 7 13-14',
  copy: 'M7.5 7.5h9v9h-9zM12.5 4.5v-1h-9v9h1',
  done: 'm4.5 10.5 4 4 7-8.5',
  remove: 'm5.5 5.5 9 9m0-9-9 9',
  wait: 'M10 2.5a7.5 7.5 0 1 0 0 15 7.5 7.5 0 0 0 0-15M10 6v4l2.5 2',
  alert: 'M10 3 2.5 16.5h15zM10 8.5v3.5m0 2.2v.1',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { readonly name: IconName }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 20 20" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

interface ButtonProps {
  readonly icon: IconName;
  readonly label: string;
  readonly onClick: () => void;
}

export function IconButton({ icon, label, onClick }: ButtonProps): JSX.Element {
  return (
    <button type="button" class="quiet square" aria-label={label} title={label} onClick={onClick}>
      <Icon name={icon} />
    </button>
  );
}

export function Logo(): JSX.Element {
  return (
    <div class="logo">
      <img src="/ui/assets/icon.svg" alt="" width="28" height="28" />
      Keyturn
    </div>
  );
}
