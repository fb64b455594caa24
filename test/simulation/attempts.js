/** The attempts of workers, and what `space.on('error')` was told of them. */
import { ensure } from './world.js';

/** A report follows the end of the handler, or of the commit, which has 30 s. */
const LATEST_REPORT_MS = 45_000;
/** The least backoff after an attempt that isn't counted, since the space itself made it fail. */
const LEAST_PAUSE_MS = 100;
/** A task that a partition handed out just before it was killed may be on its way for this long. */
const IN_FLIGHT_MS = 200;

export class Attempts {
  /** Set once the faults are over, since a crash may lose a backoff and a step of the clock may cut it short. */
  calm = false;
  #world;
  #attempts = [];
  #reports = [];
  #crashes = [];
  /** When a partition handed its task to each transaction, by xid. */
  #claimedAt = new Map();

  constructor(world) {
    this.#world = world;
    world.onClaim = (xid) => this.#claimedAt.set(xid, world.now);
  }

  /** Runs a handler. `attempt` is `{ process, task, tx, number }`. */
  async record(attempt, handler) {
    const world = this.#world;
    const { process, tx } = attempt;
    const lost = process.traffic.lostConnections;
    // If the process froze with the task on its way, the attempt may have failed and backed off before its handler began.
    const late = world.now - process.thawedAt < 1;
    const fromTheDead = this.#crashes.some(
      ({ place, at }) => place === attempt.task.place && world.now < at + IN_FLIGHT_MS,
    );
    const claimedAt = this.#claimedAt.get(tx.scope().settings.xid);
    ensure(claimedAt !== undefined, 'every attempt has a claim', () => `${tx.id} has none`);
    this.#attempts.push(
      Object.assign(attempt, { claimedAt, startedAt: world.now, calm: this.calm && !fromTheDead, late }),
    );
    try {
      await handler();
    } catch (error) {
      attempt.thrown = error;
      throw error;
    } finally {
      attempt.endedAt = world.now;
      const disturbed = process.thawedAt >= attempt.startedAt || process.traffic.lostConnections > lost;
      attempt.endedActive = tx.status === 'active' && !disturbed;
    }
  }

  /** The partition at `place` is killed, and may forget the backoffs of its tasks. */
  crashed(place) {
    this.#crashes.push({ place, at: this.#world.now });
    for (const attempt of this.#attempts) if (attempt.task.place === place) attempt.calm = false;
  }

  reported(process, error) {
    this.#world.log(process.name, `REPORTED: ${error.message}`);
    this.#reports.push({ process, error, at: this.#world.now });
  }

  /** The workers must have stopped. A process that has died may have had no time to report. */
  check(backoffMs) {
    const failed = this.#attempts.filter(({ tx, process }) => tx.status !== 'committed' && process.alive);
    this.#checkReports(failed);
    // The answer to a claim can be delayed for so long that the handler of a later attempt starts first.
    this.#attempts.sort((a, b) => a.claimedAt - b.claimedAt);
    for (const attempt of failed) if (attempt.calm && !attempt.late) this.#checkBackoff(attempt, backoffMs);
  }

  /** Each needs a report of its own: what its handler threw, or else the first that is left from after the handler ended. */
  #checkReports(failed) {
    const reports = new Set(this.#reports);
    const claim = (matches) => reports.delete([...reports].find(matches));
    const unnamed = failed.filter(({ thrown }) => !(thrown && claim(({ error }) => error === thrown)));
    for (const attempt of unnamed.sort((a, b) => a.endedAt - b.endedAt)) {
      const { process, endedAt } = attempt;
      const fits = (report) =>
        report.process === process && report.at >= endedAt && report.at < endedAt + LATEST_REPORT_MS;
      ensure(claim(fits), 'every failed attempt is reported', () => describe(attempt));
    }
    for (const { thrown } of failed)
      this.#world.count(`failed attempts reported: ${thrown ? 'handler' : 'commit'}`);
  }

  /** A transaction that may have been lost while its handler ran could have begun to back off at any time since its claim. */
  #checkBackoff(attempt, backoffMs) {
    const { task, number, claimedAt, endedAt, endedActive } = attempt;
    const later = this.#attempts.slice(this.#attempts.indexOf(attempt) + 1);
    const next = later.find((other) => other.task.id === task.id);
    if (!next?.calm) return;
    const pauseMs = next.claimedAt - (endedActive ? endedAt : claimedAt);
    ensure(
      pauseMs >= (next.number > number ? backoffMs * 2 ** (number - 1) : LEAST_PAUSE_MS),
      'failed attempts back off',
      () => `${describe(attempt)}; the next came ${Math.round(pauseMs)} ms later`,
    );
    this.#world.count('backoffs measured');
  }
}

const describe = ({ process, task, tx, number, startedAt, thrown }) =>
  `${process.name}'s attempt ${number} at ${task.id} (${tx.id}, from ${startedAt.toFixed(3)}) is ${tx.status}` +
  (thrown ? `, and its handler threw: ${thrown.message}` : '');
