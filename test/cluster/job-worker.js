// A worker process: node job-worker.js URL_OR_DIRECTORY OPTIONS.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, openSpace } from 'tuplegrid';
import { DeadJob, Job, Progress, Result } from './job-types.js';

const { stallAfter = Infinity, drain, park, ...options } = JSON.parse(process.argv[3]);
const place = process.argv[2];
const space = await (place.startsWith('ws:') ? connect(place) : openSpace({ data: place, sync: 'always' }));
let begun = 0;

async function handle({ id, group, poison, slow }, tx) {
  if (poison) {
    // It lets the other slots fill, so that they die with it.
    for (let trip = 0; trip < 5; trip++) await space.transactions();
    process.kill(process.pid, 'SIGKILL');
  }
  const done = (await tx.readById(Progress, group))?.done ?? 0;
  await Promise.all([
    tx.write(Progress, { group, done: done + 1 }),
    tx.write(Result, { job: id, turn: done }),
  ]);
  if (++begun === stallAfter) await new Promise(() => console.log('stalled'));
  if (slow) for (let trip = 0; trip < 15; trip++) await space.transactions();
}

const worker = space.worker(Job, {}, handle, { ...options, deadLetter: park ? undefined : DeadJob });
if (drain) {
  while ((await space.count(Job, {})) > 0) await sleep(10);
  await worker.stop();
  await space.close();
}
