// Makes transfers until it is killed, and prints each one's id and outcome.
import { connect } from 'tuplegrid';
import { seeded, transfer } from '../support/bank.js';

const { url, name, seed } = JSON.parse(process.argv[2]);
const [space, draw] = [await connect(url), seeded(seed)];
let made = 0;
async function work() {
  while (made < 100_000) {
    const id = `${name}-${made++}`;
    console.log(`${id} ${await transfer(space, id, draw)}`);
  }
}
await Promise.all([work(), work(), work()]);
