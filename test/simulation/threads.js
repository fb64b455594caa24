/** Shares the seeds out among threads, each of which runs this file. */
import { EventEmitter, on } from 'node:events';
import { Worker, parentPort, workerData } from 'node:worker_threads';
import { outcomes } from './simulate.js';

/** As `outcomes`, in the order in which they come. */
export async function* outcomesInThreads(options) {
  const all = new EventEmitter();
  const workers = Array.from({ length: options.jobs }, (_, job) =>
    new Worker(new URL(import.meta.url), { workerData: { simulation: { ...options, job } } })
      .on('message', (outcome) => all.emit('outcome', outcome))
      .on('error', (error) => all.emit('error', error))
      .on('exit', (code) => code === 0 || all.emit('error', new Error(`A thread exited with ${code}.`))),
  );
  let running = workers.length;
  try {
    for await (const [outcome] of on(all, 'outcome')) {
      if (outcome) yield outcome;
      else if (--running === 0) return;
    }
  } finally {
    await Promise.all(workers.map((worker) => worker.removeAllListeners('exit').terminate()));
  }
}

if (workerData?.simulation) {
  for await (const { violation, ...outcome } of outcomes(workerData.simulation))
    parentPort.postMessage({ ...outcome, violation: violation && { message: violation.message } });
  parentPort.postMessage(null);
}
