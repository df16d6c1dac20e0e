/** How a request names a lease. */
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';

export const idFields = {
  lease_id: field.string('The id of the lease.', ''),
  url_lease_id: field.string('The id of the lease, as a part of the path.', ''),
};

/** The policy has judged the id in the path, so one in the body must not take its place. */
export function idFrom(input: Partial<Input<typeof idFields>>): string {
  const id = input.url_lease_id || input.lease_id;
  if (!id) throw badRequest('lease_id must be specified');
  return id;
}
