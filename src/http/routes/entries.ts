/** Serves the calls on entries, in the caller's transaction or outside any. */
import type { Operations } from '../../../client/operations/operations.js';
import { transactionAborted } from '../../../space/model/errors.js';
import { OBJECT, TIMEOUT, checkArgument } from '../../../space/model/options.js';
import { parseTemplate } from '../../../space/model/parse-template.js';
import { type Answer, jsonResult } from '../answer.js';
import type { HeldTransactions } from '../held-transactions.js';
import type { Call, Route } from '../route.js';
import { TypeCache } from '../type-cache.js';
import { OPERATIONS, type Operation } from './operations.js';

type Name = keyof typeof OPERATIONS;
type Perform = (on: Operations, overrides?: object) => Promise<unknown>;
type Present = (result: unknown) => Promise<Answer>;

export function entryRoutes(held: HeldTransactions): Route[] {
  const types = new TypeCache();
  return (Object.entries(OPERATIONS) as [Name, Operation][]).map(([name, operation]): Route => {
    const { summary, effect, args, options, gives, matchesAll } = operation;
    return {
      method: 'POST',
      path: `/v1/types/{type}/${name}`,
      name,
      summary,
      needs: effect === 'reads' ? 'read' : 'full',
      transaction: 'optional',
      takes: { ...args, ...options },
      required: matchesAll ? [] : Object.keys(args),
      gives,
      run(call) {
        const { space, pathParam, body, secret, signal } = call;
        const present: Present = (result) => jsonResult({ [Object.keys(gives)[0]!]: result }, signal);
        const values = Object.keys(args).map((arg) =>
          arg === 'template' ? templateOf(name, call) : body[arg],
        );
        const given = Object.fromEntries(Object.keys(options).map((option) => [option, body[option]]));
        return types.use(space, pathParam, async (type) => {
          const perform: Perform = (on, overrides) =>
            Reflect.apply(on[name], on, [
              type,
              ...values,
              { ...given, signal, ...overrides },
            ]) as Promise<unknown>;
          if (effect !== 'takes')
            return present(await perform(secret === undefined ? space : held.get(secret)));
          if (secret === undefined) return takeAlone(name, call, perform, present);
          const tx = held.get(secret);
          const taken = await perform(tx);
          try {
            if (!isNothing(taken)) signal.throwIfAborted();
            return await present(taken);
          } catch (error) {
            // A commit would remove entries that the caller has never seen.
            await tx.scope().abort(transactionAborted(tx.id, "what it took couldn't be delivered"));
            throw error;
          }
        });
      },
    };
  });
}

function templateOf(name: Name, { body: { template = {} } }: Call): unknown {
  checkArgument(name, 'template', template, OBJECT);
  return parseTemplate(template);
}

const isNothing = (taken: unknown): boolean => taken === null || (Array.isArray(taken) && taken.length === 0);

/**
 * Runs a take outside the caller's transactions. A take can succeed just as its caller hangs up, which would
 * lose the entries. So, except for a single `take` that doesn't wait, it runs in a transaction of its own,
 * which commits only if the caller is still there and the answer is ready.
 */
async function takeAlone(
  name: Name,
  { space, body: { timeout }, signal }: Call,
  perform: Perform,
  present: Present,
): Promise<Answer> {
  if (name === 'take' && (timeout === undefined || timeout === 0)) return present(await perform(space));
  if (timeout !== undefined) checkArgument(name, 'timeout', timeout, TIMEOUT);
  const deadline = performance.now() + (timeout as number);
  return space.transaction(
    async (tx) => {
      const left = timeout === undefined ? undefined : Math.max(0, Math.ceil(deadline - performance.now()));
      const answer = await present(await perform(tx, { timeout: left }));
      signal.throwIfAborted();
      return answer;
    },
    { lease: Infinity, isolation: 'READ_COMMITTED' },
  );
}
