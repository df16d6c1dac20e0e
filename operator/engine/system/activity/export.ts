/** The clients of a period, each at its first sighting. Memory holds one page of them. */
import { recordPages, type Storage } from '../../storage/table.js';
import { timestamp } from './months.js';
import { folderOf, type Log, type Sighting, sightings, type Strings } from './records.js';
import { type Place, totalOf, type Usage, type UsageReader } from './usage.js';

export type Row = Readonly<
  Record<string, string | number | boolean | readonly string[] | Strings | undefined>
>;

/** Starts again from the first page at each call, on the same snapshot. */
export type Pages = () => AsyncIterable<Row[]>;

const SIGHTINGS_PER_PAGE = 128;
/** etcd walks the rest of a range for each page of it, so a range should hold about this many. */
const SIGHTINGS_PER_RANGE = 4096;

export async function* pagesOf(root: Storage, reader: UsageReader): AsyncGenerator<Row[]> {
  for (const log of reader.logs) {
    const byNamespace = new Map<string, Usage[]>();
    for (const usage of await reader.usageIn(log)) {
      const { id } = usage.place.namespace;
      byNamespace.set(id, [...(byNamespace.get(id) ?? []), usage]);
    }
    for (const [id, usages] of byNamespace) {
      if (usages.every(({ fresh }) => totalOf(fresh) === 0)) continue;
      const places = new Map(usages.map(({ place }) => [place.mount.id, place]));
      const size = usages.reduce((sum, { active }) => sum + totalOf(active), 0);
      for await (const page of sightingsIn(root, log, id, size)) {
        yield page
          .filter(({ previous }) => previous < reader.since)
          .map((sighting) => rowOf(sighting, places.get(sighting.mountId)));
      }
    }
  }
}

async function* sightingsIn(
  root: Storage,
  log: Log,
  namespaceId: string,
  size: number,
): AsyncGenerator<Sighting[]> {
  let prefixes = [folderOf(log, { id: namespaceId })];
  while (size / prefixes.length > SIGHTINGS_PER_RANGE) {
    prefixes = prefixes.flatMap((prefix) => Array.from('0123456789abcdef', (d) => prefix + d));
  }
  for (const prefix of prefixes) yield* recordPages(root, sightings, prefix, SIGHTINGS_PER_PAGE);
}

function rowOf(sighting: Sighting, place: Place | undefined): Row {
  if (!place) throw new Error('a sighting has no tally');
  const { tokenCreatedAt } = sighting;
  return {
    client_id: sighting.id,
    client_type: sighting.type,
    non_entity: sighting.type === 'entity' ? undefined : true,
    namespace_id: place.namespace.id,
    namespace_path: place.namespace.path,
    mount_accessor: place.mount.accessor,
    mount_path: place.mount.path,
    mount_type: place.mount.type,
    timestamp: Math.floor(sighting.at / 1000),
    client_first_used_time: timestamp(sighting.at),
    token_creation_time: tokenCreatedAt === undefined ? '' : timestamp(tokenCreatedAt),
    entity_name: sighting.entityName ?? '',
    entity_alias_name: sighting.aliasName ?? '',
    local_entity_alias: sighting.aliasIsLocal ?? false,
    policies: sighting.policies ?? [],
    entity_group_ids: sighting.groupIds ?? [],
    entity_metadata: sighting.entityMetadata ?? {},
    entity_alias_metadata: sighting.aliasMetadata ?? {},
    entity_alias_custom_metadata: sighting.aliasCustomMetadata ?? {},
  };
}

export async function* jsonLines(pages: Pages): AsyncGenerator<string> {
  for await (const rows of pages()) yield rows.map((row) => `${JSON.stringify(row)}\n`).join('');
}
