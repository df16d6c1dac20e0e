/** Settles on one TLS mode from all that a URL and its target ask for. */
import type { Certificates } from '../../pages/access.js';

/** libpq's modes, from the weakest. Only `prefer` ever falls back to plain text. */
const MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
export type TlsMode = (typeof MODES)[number];

/** What one parameter allows. */
export interface TlsDemand {
  readonly least?: TlsMode;
  readonly most?: TlsMode;
  /** What it means when nothing else decides. Of several, the weakest is taken. */
  readonly usual?: TlsMode;
}

const rank = (mode: TlsMode): number => MODES.indexOf(mode);
const stronger = (a: TlsMode, b: TlsMode): TlsMode => (rank(a) > rank(b) ? a : b);
const weaker = (a: TlsMode, b: TlsMode): TlsMode => (rank(a) < rank(b) ? a : b);

/** Takes the demands by their parameter's name. */
export function tlsMode(
  demands: ReadonlyMap<string, TlsDemand>,
  { ca, cert }: Certificates,
): TlsMode {
  for (const [name, { most = 'verify-full' }] of demands) {
    const rival = [...demands].find(([, { least = 'disable' }]) => rank(least) > rank(most));
    if (rival)
      throw new Error(`the URL's parameters ${name} and ${rival[0]} contradict each other`);
    if (most === 'disable' && (ca ?? cert) !== undefined) {
      const field = ca === undefined ? 'clientCertFrom' : 'caFrom';
      throw new Error(`${field} is set, but the URL's ${name} turns TLS off`);
    }
  }

  const all = [...demands.values()];
  const usual = all.flatMap((demand) => demand.usual ?? []);
  const unasked = ca === undefined ? 'prefer' : 'verify-full';
  let mode = usual.length > 0 ? usual.reduce(weaker) : unasked;
  for (const { least = mode, most = 'verify-full' } of all) {
    mode = weaker(stronger(mode, least), most);
  }
  if (cert !== undefined) mode = stronger(mode, 'require');
  return ca === undefined ? mode : stronger(mode, 'verify-ca');
}
