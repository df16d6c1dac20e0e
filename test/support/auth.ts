export const QUICK_PASSWORD = 'quick-password';
/** Of the lowest cost that userpass takes, for tests with many logins. */
export const QUICK_HASH = '$2b$05$CXMOPZ5pgd9IH/qGkQVbyeQXQdTmwKwxF5Qj.bUeh1BNnR6tPH2cO';
