import { hasCode } from '../../space/model/errors.js';
import { type Connection, ConnectionError, ask } from '../../space/protocol/connection.js';
import { CheckType, Define } from '../../space/protocol/session-messages.js';
import type { AnyType } from '../types/entry-type.js';
import type { Cluster } from './cluster.js';

/**
 * Defines a type on every partition that can be reached. The first one that answers is asked alone, so that two
 * programs with conflicting definitions can't each win some of the partitions.
 */
export async function registerType(
  cluster: Cluster,
  { typeId, shape: { definition } }: AnyType,
): Promise<void> {
  // All are dialled at once, and only once, so that the waits for those that are down don't add up.
  const remaining = cluster.all.map((partition) => cluster.session(partition).connection);
  // A new field must fit the entries of every partition before any of them takes it. Only a refusal matters here.
  if (Object.values(definition.fields).some((kind) => kind.endsWith('?'))) {
    const check = (connection: Connection): Promise<unknown> =>
      ask(connection, CheckType, { definition }, 0).catch(
        (error: unknown) => hasCode(error, 'TYPE_CONFLICT') && Promise.reject(error),
      );
    await Promise.all(remaining.map(check));
  }
  const define = (connection: Connection): Promise<boolean> =>
    ask(connection, Define, { typeId, definition }, 0).then(
      () => true,
      (error) => (error instanceof ConnectionError ? false : Promise.reject(error as Error)),
    );
  while (remaining.length > 0 && !(await define(remaining.shift()!)));
  await Promise.all(remaining.map(define));
}
