// Fills an embedded space, prints the rounds of churn that it made, and kills itself.
import { writeSync } from 'node:fs';
import { openSpace } from 'tuplegrid';
import { HISTORIES } from '../support/histories.js';

const { options, history } = JSON.parse(process.argv[2]);
writeSync(1, `${await HISTORIES[history](await openSpace(options), options.data)}\n`);
process.kill(process.pid, 'SIGKILL');
