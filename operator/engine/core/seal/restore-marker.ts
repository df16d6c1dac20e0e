/** Is in a store from the first commit of a restore until its last. */
export const RESTORING_KEY = 'core/restoring';
