import type { Runtime, Timer } from '../../space/model/runtime.js';
import { type Connection, ask, wasAccepted } from '../../space/protocol/connection.js';
import { Cancel, Define } from '../../space/protocol/session-messages.js';
import { Heard } from '../../space/protocol/transaction-messages.js';
import type { AnyType } from '../types/entry-type.js';

const HEARD_BATCH = 128;
const HEARD_DELAY_MS = 50;

/** A connection to a partition, together with what the client has told that partition or still has to. */
export class Session {
  readonly connection: Connection;
  readonly #runtime: Runtime;
  readonly #defined: boolean[] = [];
  #heard: string[] = [];
  #heardTimer: Timer | undefined;

  constructor(connection: Connection, runtime: Runtime) {
    this.connection = connection;
    this.#runtime = runtime;
  }

  /** Whether the partition has accepted the connection, and it still stands. */
  get open(): boolean {
    return !this.connection.closed && wasAccepted(this.connection);
  }

  /** Resolves once the partition has accepted the connection, and so has said which version it speaks. */
  async whenOpen(): Promise<this> {
    // No call has the id 0, so this does nothing but get an answer.
    if (!this.open) await ask(this.connection, Cancel, { callId: 0 });
    return this;
  }

  /** This must precede each use of a type. It costs no round trip, since the use fails if the definition does. */
  define(type: AnyType): void {
    const { typeId, shape } = type;
    if (this.#defined[typeId]) return;
    this.#defined[typeId] = true;
    this.connection.post(Define, { typeId, definition: shape.definition });
  }

  /** Tells a home that the outcome of a transaction has arrived, so that it may forget it. These go in batches. */
  heard(xid: string): void {
    if (this.#heard.push(xid) >= HEARD_BATCH || this.connection.direct) return this.flush();
    if (this.#heardTimer) return;
    this.#heardTimer = this.#runtime.setTimer(HEARD_DELAY_MS, () => this.flush());
    this.#heardTimer.keepAlive(false);
  }

  flush(): void {
    this.#heardTimer?.cancel();
    this.#heardTimer = undefined;
    if (this.#heard.length > 0) this.connection.post(Heard, { xids: this.#heard });
    this.#heard = [];
  }
}
