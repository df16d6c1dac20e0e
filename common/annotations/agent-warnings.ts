/** The Vault Agent annotations that change nothing here: which are harmless, and why others are not. */

const ANY = /^/;
const TRUE = /^(1|t|true)$/i;
const FALSE = /^(0|f|false)$/i;

/** The first rule whose name matches decides. A value that matches asks for what happens anyway. */
const RULES: readonly (readonly [name: RegExp, harmless: RegExp | undefined, reason?: string])[] = [
  [/^(role|agent-inject|agent-inject-status|agent-inject-default-template)$/, ANY],
  [/^(preserve-secret-case|agent-init-first|agent-cache-enable|agent-revoke-grace)$/, ANY],
  [/^template-(static-secret-render-interval|config-exit-on-retry-failure)$/, ANY],
  [/^agent-pre-populate$/, TRUE, 'the app always waits for its files'],
  [/^agent-set-security-context$/, TRUE, 'the sidecar always has a security context'],
  [/^agent-cache-use-auto-auth-token$/, TRUE, "the pod's token is added to calls that have none"],
  [/^agent-enable-quit$/, FALSE, 'the sidecar stops by itself when the app has ended'],
  [/^agent-revoke-on-shutdown$/, FALSE, 'the token expires within an hour of the end of the pod'],
  [/^log-format$/, /^json$/, 'the sidecar logs in JSON'],
  [/^auth-type$/, /^kubernetes$/, 'the pod logs in as its ServiceAccount'],
  [/^auth-path$/, /^\/?auth\/kubernetes\/?$/, 'the pod logs in as its ServiceAccount'],
  [/^(auth-|agent-service-account-token-)/, undefined, 'the pod logs in as its ServiceAccount'],
  [/^namespace$/, undefined, 'name a SecretStore with keyturn.dev/store'],
  [/^tls-skip-verify$/, FALSE, "the sidecar always checks the engine's certificate"],
  [/^(service|tls-.*|ca-.*|client-(cert|key))$/, undefined, "the sidecar calls Keyturn's engine"],
  [/^agent-image$/, undefined, "the sidecar has Keyturn's image"],
  [/^agent-configmap$/, undefined, 'its files are not rendered; move its templates to annotations'],
  [
    /^(agent-inject-(file|perms)|secret-volume-path|preserve-secret-case|error-on-missing-key)-/,
    undefined,
    'no secret or template has this name',
  ],
  [/^agent-inject-command-/, undefined, 'the sidecar runs no commands; see keyturn.dev/notify'],
];

/** Why the annotation is not honoured. Undefined when nothing is lost. */
export function unheeded(name: string, value: string): string | undefined {
  const [, harmless, reason] = RULES.find(([pattern]) => pattern.test(name)) ?? [];
  return value === '' || harmless?.test(value)
    ? undefined
    : (reason ?? 'Keyturn has no such setting');
}
