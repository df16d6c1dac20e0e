/** Fields that several routes take. */
import { field } from '../../../../sdk/fields.js';
import { DEFAULT_KEY_TYPE, KEY_TYPES } from '../key-types.js';

export const contextField = field.string('The base64 context, which a derived key requires.', '');

export const keyVersionField = field.integer('The key version to use. Zero means the latest.', 0);

export const newKeyFields = {
  type: field.string(`One of ${Object.keys(KEY_TYPES).join(', ')}.`, DEFAULT_KEY_TYPE),
  derived: field.boolean('Derive a separate key for each context.', false),
  convergent_encryption: field.boolean('Give equal plaintexts equal ciphertexts.', false),
  exportable: field.boolean('Allow the key to be exported. This cannot be undone.', false),
  allow_plaintext_backup: field.boolean('Allow backups. This cannot be undone.', false),
  auto_rotate_period: field.duration('Rotate this often: at least 1h, or 0 for never.', 0),
  context: contextField,
};
