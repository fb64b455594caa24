/**
 * A cache of types by name. A definition only ever gains rules that the partitions enforce themselves, so an
 * old one stays usable.
 */
import type { EntryType } from '../../client/types/entry-type.js';
import type { Space } from '../../client/api/space.js';
import { hasCode, show } from '../../space/model/errors.js';
import type { Entry } from '../../space/model/values.js';
import { Status } from '../../space/protocol/session-messages.js';
import { typeFor } from '../types/stored-types.js';
import { HttpError } from './answer.js';

export const unknownType = (name: string): HttpError =>
  new HttpError(
    404,
    'NOT_FOUND',
    `The space has no type ${show(name)}; define it with PUT /v1/types/{type}.`,
  );

export class TypeCache {
  readonly #known = new Map<string, EntryType<Entry>>();

  async use<R>(space: Space, name: string, work: (type: EntryType<Entry>) => Promise<R>): Promise<R> {
    const type = this.#known.get(name) ?? (await lookUp(space, name));
    this.#known.set(name, type);
    try {
      return await work(type);
    } catch (error) {
      // A conflict means that partitions without a disk have restarted, and been given another type of this
      // name.
      if (hasCode(error, 'TYPE_CONFLICT')) this.#known.delete(name);
      throw error;
    }
  }
}

/**
 * Asks all partitions for a type, and takes the first that has it, so that one that is away doesn't stop
 * calls to the others.
 */
async function lookUp({ cluster }: Space, name: string): Promise<EntryType<Entry>> {
  const unknown = unknownType(name);
  const askOne = async (partition: number): Promise<EntryType<Entry>> => {
    const { types } = await cluster.ask(partition, Status, {});
    const found = types.find(({ definition }) => definition.name === name);
    if (!found) throw unknown;
    return typeFor(found.definition);
  };
  try {
    return await Promise.any(cluster.all.map(askOne));
  } catch (error) {
    throw ((error as AggregateError).errors as Error[]).find((each) => each !== unknown) ?? unknown;
  }
}
