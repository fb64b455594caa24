// A reliable queue: a call adds a job, then claims the oldest and finishes it.
import { defineType } from 'tuplegrid';
import { expectEqual } from './accounts.js';

export const Job = defineType('Job', { id: 'id', fifo: true });

export function job(id) {
  return {
    id,
    kind: 'invoice',
    customer: `Customer ${id}`,
    amount: 100,
    urgent: false,
    at: 1_700_000_000_000 + id,
  };
}

function jobs({ servers, add, finishOne, left }) {
  const timesDone = [];
  return {
    servers,
    async call() {
      await add(job(timesDone.push(0) - 1));
      const done = await finishOne();
      if (!done) throw new Error('the queue had a job, but gave none');
      timesDone[done.id]++;
    },
    async check() {
      timesDone.forEach((times, id) => expectEqual(times, 1, `the times that job ${id} was done`));
      expectEqual(await left(), 0, 'the jobs left');
    },
  };
}

export function spaceJobs({ space, servers }) {
  return jobs({
    servers,
    add: (entry) => space.write(Job, entry),
    finishOne: () => space.transaction((tx) => tx.take(Job, {})),
    left: () => space.count(Job, {}),
  });
}

export function redisJobs(redis) {
  const { client } = redis;
  return jobs({
    servers: [redis],
    add: (entry) => client.sendCommand(['RPUSH', 'waiting', JSON.stringify(entry)]),
    async finishOne() {
      const text = await client.sendCommand(['LMOVE', 'waiting', 'claimed', 'LEFT', 'RIGHT']);
      await client.sendCommand(['LREM', 'claimed', '1', text]);
      return JSON.parse(text);
    },
    left: () => client.dbSize(),
  });
}
