import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect } from 'tuplegrid';
import { owning } from '../support/concurrently.js';
import { startCluster, startProgram } from '../support/processes.js';
import { until } from '../support/waiting.js';
import { ACCOUNTS, Account, OPENING_BALANCE, Receipt, seeded, transfer } from './support/bank.js';
import { newDirectory } from './support/directories.js';

const TELLER = fileURLToPath(new URL('programs/teller.js', import.meta.url));
const SEED = Number(process.env.TUPLEGRID_SEED ?? randomInt(2 ** 31));
/** Each kills every role once. */
const ROUNDS = Number(process.env.TUPLEGRID_KILL_ROUNDS ?? 1);

describe('a cluster with data directories, killed at random under load', () => {
  it(`loses nothing and applies nothing by half (seed ${SEED})`, () =>
    owning(async (own) => {
      const draw = seeded(SEED);
      const flags = (index) => ['--data', newDirectory(), '--sync', index === 2 ? 'interval' : 'always'];
      const cluster = own(await startCluster({ managers: 1, flags }));
      const space = own(await connect(cluster.urls, { manager: 'discover' }));
      const opening = Array.from({ length: ACCOUNTS }, (_, id) => ({ id, balance: OPENING_BALANCE }));
      await space.writeMultiple(Account, opening);

      const reported = { committed: [], aborted: [], unknown: [] };
      let tellers = 0;
      async function startTeller() {
        const orders = { url: cluster.urls, name: `teller${++tellers}`, seed: SEED + tellers };
        const program = own(startProgram([TELLER, JSON.stringify(orders)]));
        const note = ([id, outcome]) => reported[outcome].push(id);
        note((await program.nextLine()).split(' '));
        void (async () => {
          for (let line; (line = await program.nextLine().catch(() => undefined));) note(line.split(' '));
        })();
        return program;
      }
      let teller = await startTeller();

      // This handle lives through it all, so its commits show that a client reconnects by itself.
      let [running, made, committed] = [true, 0, 0];
      own({ stop: () => (running = false) });
      const load = Promise.all(
        [1, 2, 3].map(async (lane) => {
          for (const amounts = seeded(SEED - lane); running && made < 1_000_000;) {
            const id = `own-${made++}`;
            const outcome = await transfer(space, id, amounts);
            reported[outcome].push(id);
            if (outcome === 'committed') committed++;
          }
        }),
      );
      const progress = () => {
        const goal = committed + 10 + draw(30);
        return Promise.race([load, until(() => committed >= goal, 'more commits', 60_000)]);
      };

      const restart = async (daemons, at) => {
        expect(await daemons[at].stop('SIGKILL'), daemons[at].stderr()).to.include({ signal: 'SIGKILL' });
        daemons[at] = await daemons[at].restart();
      };
      const killTeller = async () =>
        expect(await teller.stop('SIGKILL'), teller.stderr()).to.include({ signal: 'SIGKILL' });
      for (let round = 0; round < ROUNDS; round++) {
        const kills = [
          ...[0, 1, 2].map((at) => () => restart(cluster.nodes, at)),
          () => Promise.all([0, 1, 2].map((at) => restart(cluster.nodes, at))),
          () => restart(cluster.managers, 0),
          async () => (await killTeller(), (teller = await startTeller())),
        ];
        while (kills.length > 0) await progress().then(kills.splice(draw(kills.length), 1)[0]);
      }
      await progress();
      await killTeller();
      running = false;
      await load;

      await until(async () => (await space.transactions()).length === 0, 'all transactions to be settled');
      const receipts = await space.readMultiple(Receipt, {});
      const ids = new Set(receipts.map(({ id }) => id));
      expect(
        reported.committed.filter((id) => !ids.has(id)),
        'lost',
      ).to.deep.equal([]);
      expect(
        reported.aborted.filter((id) => ids.has(id)),
        'aborted, yet applied',
      ).to.deep.equal([]);
      for (const { from, to, amount } of receipts) {
        opening[from].balance -= amount;
        opening[to].balance += amount;
      }
      expect(await space.readMultiple(Account, {}, { orderBy: { id: 'asc' } })).to.deep.equal(opening);
      expect(await space.clear(Account, {}, { timeout: 0 })).to.equal(ACCOUNTS);
    })).timeout(ROUNDS * 180_000);
});
