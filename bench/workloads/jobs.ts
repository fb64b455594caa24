/** Workloads on a reliable queue. A call adds a job, and then claims the oldest one and finishes it. */
import { defineType } from 'tuplegrid';
import type { MeasuredServer, Workload } from '../measure/contender.js';
import type { RedisServer } from '../servers/redis.js';
import type { Deployment } from '../servers/tuplegrid.js';
import { expectEqual } from './expect.js';

export interface Job {
  id: number;
  kind: string;
  customer: string;
  amount: number;
  urgent: boolean;
  at: number;
}

export const Job = defineType<Job>('Job', { id: 'id', fifo: true });

export function job(id: number): Job {
  return {
    id,
    kind: 'invoice',
    customer: `Customer ${id}`,
    amount: 100,
    urgent: false,
    at: 1_700_000_000_000 + id,
  };
}

interface Queue {
  readonly servers: readonly MeasuredServer[];
  add(entry: Job): Promise<unknown>;
  /** Claims the oldest job and finishes it. Returns that job, or null if the queue is empty. */
  finishOne(): Promise<Job | null>;
  /** Returns 0 if no job is waiting or claimed. */
  remaining(): Promise<number>;
}

function jobs({ servers, add, finishOne, remaining }: Queue): Workload {
  /** A job's id is its index in this array. */
  const timesDone: number[] = [];
  return {
    servers,
    async call() {
      await add(job(timesDone.push(0) - 1));
      const done = await finishOne();
      if (!done) throw new Error('the queue had a job, but gave none');
      timesDone[done.id]!++;
    },
    async check() {
      timesDone.forEach((times, id) => expectEqual(times, 1, `the times that job ${id} was done`));
      expectEqual(await remaining(), 0, 'the jobs left');
    },
  };
}

export function spaceJobs({ space, servers }: Deployment): Workload {
  return jobs({
    servers,
    add: (entry) => space.write(Job, entry),
    finishOne: () => space.transaction((tx) => tx.take(Job, {})),
    remaining: () => space.count(Job, {}),
  });
}

export function redisJobs(redis: RedisServer): Workload {
  const { client } = redis;
  return jobs({
    servers: [redis],
    add: (entry) => client.sendCommand(['RPUSH', 'waiting', JSON.stringify(entry)]),
    async finishOne() {
      const json = await client.sendCommand<string | null>(['LMOVE', 'waiting', 'claimed', 'LEFT', 'RIGHT']);
      if (json === null) return null;
      await client.sendCommand(['LREM', 'claimed', '1', json]);
      return JSON.parse(json) as Job;
    },
    remaining: () => client.dbSize(),
  });
}
