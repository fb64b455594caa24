/** A write that wakes one blocked take. Its cost should not grow with the number of other takes that wait. */
import { type EntryType, type Space, defineType } from 'tuplegrid';
import type { Workload } from '../measure/contender.js';
import { expectEqual } from './expect.js';
import { uniform } from './keys.js';

interface Message {
  id: number;
  topic: number;
}

export interface WaiterOptions {
  /** With this, each take waits for a topic of its own. Otherwise they all wait for the same one. */
  readonly distinct: boolean;
  /** With this, the topic is the routing field, so a take waits on one partition. Otherwise it waits on all. */
  readonly routed: boolean;
}

/** `count` takes are blocked. A call writes an entry, and ends when a take has received it and is waiting again. */
export async function wakeOne(
  space: Space,
  count: number,
  { distinct, routed }: WaiterOptions,
): Promise<Workload> {
  const type: EntryType<Message, boolean, Message> = routed
    ? defineType<Message>('Message', { id: 'id', routing: 'topic' })
    : defineType<Message>('Message', { id: 'id' });
  const pick = uniform(distinct ? count : 1);
  let [written, taken] = [0, 0];
  let pending: { resolve(entry: Message | null): void; reject(error: unknown): void } | undefined;
  const failures: unknown[] = [];

  function wait(topic: number): void {
    space.take(type, { topic }, { timeout: Infinity }).then(
      (entry) => {
        taken++;
        wait(topic);
        pending?.resolve(entry);
      },
      (error: unknown) => {
        failures.push(error);
        pending?.reject(error);
      },
    );
  }
  for (let waiter = 0; waiter < count; waiter++) wait(distinct ? waiter : 0);

  return {
    async call() {
      const id = written++;
      const delivery = new Promise<Message | null>((resolve, reject) => (pending = { resolve, reject }));
      const [entry] = await Promise.all([delivery, space.write(type, { id, topic: pick() })]);
      expectEqual(entry?.id, id, 'the entry delivered');
    },
    async check() {
      if (failures.length > 0) throw failures[0];
      expectEqual(taken, written, 'the entries taken');
      expectEqual(await space.count(type, {}), 0, 'the entries left');
    },
  };
}
