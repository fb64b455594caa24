import type { Space } from '../../../client/api/space.js';
import { toDefinition } from '../../../space/model/type-definition.js';
import { Define } from '../../../space/protocol/session-messages.js';
import { type StoredType, storedTypes } from '../../types/stored-types.js';
import type { Route } from '../route.js';
import { COUNT, FLAG, TEXT, about, listOf, orNull, record } from '../schemas.js';
import { unknownType } from '../type-cache.js';

/**
 * The type id under which this route sends every definition. No call on entries uses it. A new id for each
 * definition would pile up, even for those that are refused.
 */
const SPARE_TYPE_ID = 2 ** 31 - 1;

const DEFINITION = {
  id: about('The field that names an entry.', TEXT),
  routing: about('The field that picks the partition; by default the id.', TEXT),
  autoId: about('Fills in a missing id.', FLAG),
  version: about('A field that the space sets to 1 and raises at each update.', orNull(TEXT)),
  fields: about('Kinds that are enforced, as in {"balance":"number","note":"string?"}.', {
    type: 'object',
    additionalProperties: TEXT,
  }),
  indexes: listOf(record({ on: { anyOf: [TEXT, listOf(TEXT)] }, ordered: FLAG }, ['on'])),
  fifo: about('Oldest match first, within a partition.', FLAG),
  fifoGroup: about('Entries with one value here are taken in order, one at a time.', orNull(TEXT)),
};
const TYPE = { name: TEXT, ...DEFINITION, entries: COUNT };

const flatten = ({ definition, entries }: StoredType): object => ({ ...definition, entries });

async function describe(space: Space, name: string): Promise<object> {
  const found = (await storedTypes(space)).find(({ definition }) => definition.name === name);
  if (!found) throw unknownType(name);
  return flatten(found);
}

export const TYPE_ROUTES: readonly Route[] = [
  {
    method: 'GET',
    path: '/v1/types',
    name: 'listTypes',
    summary: 'The types, and how many entries each has',
    needs: 'read',
    gives: { types: listOf(record(TYPE)) },
    run: async ({ space }) => ({ types: (await storedTypes(space)).map(flatten) }),
  },
  {
    method: 'GET',
    path: '/v1/types/{type}',
    name: 'getType',
    summary: 'One type',
    needs: 'read',
    gives: TYPE,
    run: ({ space, pathParam }) => describe(space, pathParam),
  },
  {
    method: 'PUT',
    path: '/v1/types/{type}',
    name: 'defineType',
    summary: 'Defines a type, or adds indexes and optional fields to it',
    needs: 'full',
    takes: DEFINITION,
    required: ['id'],
    gives: TYPE,
    async run({ space, pathParam, body }) {
      const definition = toDefinition(pathParam, body);
      const define = (partition: number): Promise<null> =>
        space.cluster.ask(partition, Define, { typeId: SPARE_TYPE_ID, definition });
      // The first partition decides, so that two conflicting definitions can't each win a share.
      await define(0);
      await Promise.all(space.cluster.all.slice(1).map(define));
      return describe(space, pathParam);
    },
  },
];
