/** A long, seeded sequence of overwrites, takes and writes of entries of mixed sizes. */
import { oneOf } from 'tuplegrid';
import type { RedisServer } from '../servers/redis.js';
import type { Deployment } from '../servers/tuplegrid.js';
import { Account, account, idOf } from './accounts.js';
import { forEachBatch } from './bulk.js';
import { expectEqual } from './expect.js';
import { seededRandom } from './keys.js';
import { type BulkStore, redisStore, spaceStore } from './stores.js';

const PASSES = 20;
/** A pass leaves the other entries alone, so that the survivors are scattered over the server's memory. */
const SHARES = { overwritten: 0.25, replaced: 0.25 };
/** The passes take these in turn, so that the holes that one leaves don't fit the entries of the next. */
const MAX_PADDINGS = [4000, 50, 1000, 200];

export interface ChurnStore extends BulkStore {
  /** Removes the accounts, and returns how many there were. */
  takeMany(ids: string[]): Promise<number>;
  clear(): Promise<unknown>;
}

export function spaceChurnStore(deployment: Deployment): ChurnStore {
  const { space } = deployment;
  return {
    ...spaceStore(deployment),
    takeMany: async (ids) => (await space.takeMultiple(Account, { id: oneOf(ids) })).length,
    clear: () => space.clear(Account, {}),
  };
}

export function redisChurnStore(redis: RedisServer): ChurnStore {
  const { client } = redis;
  return { ...redisStore(redis), takeMany: (ids) => client.del(ids), clear: () => client.flushAll() };
}

/** What a pass does to a batch of places: it takes the accounts with these numbers, and writes those places. */
interface Step {
  readonly taken: number[];
  readonly written: number[];
}

/** A fixed number of places each hold one account at a time. This tracks which, and how large it is. */
export class Churn {
  readonly #random = seededRandom();
  readonly #numbers: Uint32Array;
  readonly #paddings: Uint16Array;
  #nextNumber: number;

  constructor(count: number) {
    this.#numbers = new Uint32Array(count).map((_, place) => place);
    this.#paddings = new Uint16Array(count).map((_, place) => this.#padding(place));
    this.#nextNumber = count;
  }

  /** Writes the accounts as they are now. */
  load(store: BulkStore): Promise<void> {
    return forEachBatch(this.#numbers.length, (places) => store.putMany(this.#entries(places)));
  }

  /** Makes all the passes over a store that has been loaded. */
  run(store: ChurnStore): Promise<void> {
    return this.#forEachStep(async ({ taken, written }) => {
      expectEqual(await store.takeMany(taken.map(idOf)), taken.length, 'the number of entries taken');
      await store.putMany(this.#entries(written));
    });
  }

  /** Moves on to the accounts that `run` would leave, without a store. */
  skip(): Promise<void> {
    return this.#forEachStep(async () => {});
  }

  async check(store: BulkStore): Promise<void> {
    expectEqual(await store.count(), this.#numbers.length, 'the number of entries');
    await forEachBatch(this.#numbers.length, async (places) => {
      const expected = this.#entries(places);
      const found = await store.getMany(expected.map(({ id }) => id));
      expected.forEach(({ id, balance }, at) => expectEqual(found[at]?.balance, balance, id));
    });
  }

  async #forEachStep(apply: (step: Step) => Promise<void>): Promise<void> {
    for (let pass = 0; pass < PASSES; pass++)
      await forEachBatch(this.#numbers.length, (places) => apply(this.#step(places, pass)));
  }

  #step(places: readonly number[], pass: number): Step {
    const step: Step = { taken: [], written: [] };
    for (const place of places) {
      const draw = this.#random();
      if (draw >= SHARES.replaced + SHARES.overwritten) continue;
      if (draw < SHARES.replaced) {
        step.taken.push(this.#numbers[place]!);
        this.#numbers[place] = this.#nextNumber++;
      }
      this.#paddings[place] = this.#padding(pass);
      step.written.push(place);
    }
    return step;
  }

  /** Cubing makes most paddings short, and a few long. */
  #padding(turn: number): number {
    return Math.floor(this.#random() ** 3 * MAX_PADDINGS[turn % MAX_PADDINGS.length]!);
  }

  /** An account's balance is the length of its padding, so the check notices an overwrite that was lost. */
  #entries(places: readonly number[]): Account[] {
    return places.map((place) => {
      const padding = this.#paddings[place]!;
      const entry = account(this.#numbers[place]!, padding);
      return { ...entry, owner: entry.owner + '.'.repeat(padding) };
    });
  }
}
