/** A write that matches no subscription. Its cost should not grow with the number of subscriptions. */
import { type Space, type Template, and, gte, lt } from 'tuplegrid';
import type { Workload } from '../measure/contender.js';
import { until } from '../processes/until.js';
import { Account, account } from './accounts.js';
import { expectEqual } from './expect.js';
import { uniform } from './keys.js';

const WRITTEN_ACCOUNTS = 1000;

/** Returns the template of subscription `n`. It must match the balance `10 * n`, and no balance that ends in 7. */
export type TemplateOf = (n: number) => Template<Account>;

export const equalityTemplate: TemplateOf = (n) => ({ balance: 10 * n });
export const rangeTemplate: TemplateOf = (n) => ({ balance: and(gte(10 * n), lt(10 * n + 5)) });

/** A call writes a balance that ends in 7, which falls between those that the `count` subscriptions match. */
export async function unmatchedWrites(
  space: Space,
  count: number,
  templateOf: TemplateOf,
): Promise<Workload> {
  const notified: number[] = [];
  for (let n = 0; n < count; n++) await space.notify(Account, templateOf(n), () => void notified.push(n));
  const pick = uniform(count);
  let written = 0;
  return {
    call: () => space.write(Account, account(written++ % WRITTEN_ACCOUNTS, 10 * pick() + 7)),
    async check() {
      await space.write(Account, account(WRITTEN_ACCOUNTS, 10 * (count - 1)));
      await until(() => notified.length > 0, 'the event for an entry that matches');
      expectEqual(notified.join(), String(count - 1), 'the subscriptions that heard anything');
    },
  };
}
