// Writes whose cost should not follow the number of waiters or subscriptions that they don't concern.
import { and, defineType, gte, lt } from 'tuplegrid';
import { until } from '../../test/support/waiting.js';
import { Account, account, expectEqual } from './accounts.js';
import { uniform } from './keys.js';

const WRITTEN_ACCOUNTS = 1000;

/**
 * `count` takes wait, for one topic or for one each. A call writes an entry, and ends when a take has it and
 * is waiting again. If the topic is the routing field a take waits on one partition, and otherwise on all.
 */
export async function wakeOne(space, count, { distinct, routed }) {
  const type = defineType('Message', routed ? { id: 'id', routing: 'topic' } : { id: 'id' });
  const pick = uniform(distinct ? count : 1);
  let [written, taken] = [0, 0];
  let woken, failure;

  function wait(topic) {
    space.take(type, { topic }, { timeout: Infinity }).then(
      (entry) => {
        taken++;
        wait(topic);
        woken.resolve(entry);
      },
      (error) => woken?.reject((failure = error)),
    );
  }
  for (let waiter = 0; waiter < count; waiter++) wait(distinct ? waiter : 0);

  return {
    async call() {
      const id = written++;
      const delivery = new Promise((resolve, reject) => (woken = { resolve, reject }));
      const [entry] = await Promise.all([delivery, space.write(type, { id, topic: pick() })]);
      expectEqual(entry.id, id, 'the entry delivered');
    },
    async check() {
      if (failure) throw failure;
      expectEqual(taken, written, 'the entries taken');
      expectEqual(await space.count(type, {}), 0, 'the entries left');
    },
  };
}

/** Subscription `n` wants balances from `10n`. Those written end in 7, so they fall between what is wanted. */
export const EQUALITY = (n) => ({ balance: 10 * n });
export const RANGE = (n) => ({ balance: and(gte(10 * n), lt(10 * n + 5)) });

export async function writePastSubscriptions(space, count, templateOf) {
  const heard = [];
  for (let n = 0; n < count; n++) await space.notify(Account, templateOf(n), () => void heard.push(n));
  const pick = uniform(count);
  let written = 0;
  return {
    call: () => space.write(Account, account(written++ % WRITTEN_ACCOUNTS, 10 * pick() + 7)),
    async check() {
      await space.write(Account, account(WRITTEN_ACCOUNTS, 10 * (count - 1)));
      await until(() => heard.length > 0, 'the event for an entry that matches');
      expectEqual(heard.join(), String(count - 1), 'the subscriptions that heard anything');
    },
  };
}
