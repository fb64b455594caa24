// npm run soak -- [--minutes 5]. It needs etcd on the PATH, and exits with 1 if a node's memory grows.
import { parseArgs } from 'node:util';
import { owning } from '../support/concurrently.js';
import { inMib, soak } from './soak.js';

const { values } = parseArgs({ options: { minutes: { type: 'string', default: '5' } } });
const minutes = Number(values.minutes);
if (!(minutes > 0)) {
  console.error('--minutes must be a number above 0');
  process.exit(2);
}

function report({ lap, rounds, peaks }) {
  const figures = peaks.map(({ role, used, rss }) => `${role} ${inMib(used)} in use, ${inMib(rss)} resident`);
  console.log(`lap ${lap}, ${rounds} rounds: ${figures.join('; ')}`);
}

await owning(async (own) => {
  const problems = await soak(own, { laps: 2, durationMs: minutes * 60_000, report });
  console.log(problems.join('\n') || 'Memory stayed flat.');
  if (problems.length > 0) process.exitCode = 1;
});
