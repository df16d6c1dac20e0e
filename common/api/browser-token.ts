/**
 * A browser's WebSocket can set no header but its list of subprotocols, and a URL would reach logs.
 * So it offers two: the one to speak, and one that is the token in base64url after a prefix.
 */
export const EVENTS_PROTOCOL = 'keyturn.events';
export const TOKEN_PROTOCOL_PREFIX = 'keyturn.token.';
