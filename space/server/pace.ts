/**
 * A node has one thread, so a connection with much to read or send does it in steps, and lets the others go in between.
 * A step is measured in weight, as in `weightOf`, and not by the clock, so that the same input gives the same steps.
 */

/** This much takes a few milliseconds to encode or decode. */
export const STEP_WEIGHT = 256 * 1024;

export interface PaceOptions {
  /** Runs a task once other connections have had their turn. */
  readonly soon: (task: () => void) => void;
  readonly pause: () => void;
  readonly resume: () => void;
}

/** Counts one connection's work, and has it rest after each step's worth. */
export class Pace {
  resting = false;
  readonly #options: PaceOptions;
  #spent = 0;

  constructor(options: PaceOptions) {
    this.#options = options;
  }

  spend(weight: number): void {
    if ((this.#spent += weight) < STEP_WEIGHT || this.resting) return;
    this.resting = true;
    this.#options.pause();
    this.#options.soon(this.#rested);
  }

  /** Allows another step at once. */
  renew(): void {
    this.resting = false;
    this.#spent = 0;
  }

  readonly #rested = (): void => {
    this.renew();
    this.#options.resume();
  };
}

/** Weighs a value as `weightOf` does, but stops once the weight is over `most`, so that weighing is a small step too. */
export function weightUpTo(value: unknown, most: number): number {
  if (typeof value === 'string') return 8 + value.length;
  if (typeof value === 'bigint') return 8 + (value.toString(16).length >> 1);
  if (typeof value !== 'object' || value === null) return 8;
  let weight = 8;
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length && weight <= most; at++)
      weight += weightUpTo(value[at], most - weight);
    return weight;
  }
  if (value instanceof Uint8Array) return weight + value.length;
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key];
    // Simple fields are weighed inline, because most fields are simple and every reply is weighed.
    if (typeof field === 'string') weight += key.length + 8 + field.length;
    else if (typeof field === 'number' || typeof field === 'boolean') weight += key.length + 8;
    else weight += key.length + weightUpTo(field, most - weight);
    if (weight > most) break;
  }
  return weight;
}

/** Some neighbours in a list. If they weigh more than a step, there is only one, and it has to be taken apart. */
export interface Run {
  readonly from: number;
  readonly to: number;
  readonly weight: number;
}

export function* runsOf(values: readonly unknown[], stepWeight: number): Generator<Run> {
  for (let from = 0; from < values.length;) {
    const run = runFrom(values, from, stepWeight);
    yield run;
    from = run.to;
  }
}

function runFrom(values: readonly unknown[], from: number, stepWeight: number): Run {
  let weight = weightUpTo(values[from], stepWeight);
  let to = from + 1;
  for (; to < values.length && weight < stepWeight; to++) {
    const next = weightUpTo(values[to], stepWeight - weight);
    if (weight + next > stepWeight) break;
    weight += next;
  }
  return { from, to, weight };
}

/** Cuts a text into slices of about this length, and never between the two halves of a surrogate pair. */
export function* slicesOf(text: string, length: number): Generator<string> {
  for (let from = 0, to; from < text.length; from = to) {
    to = from + length;
    if ((text.charCodeAt(to) & 0xfc00) === 0xdc00) to++;
    yield text.slice(from, to);
  }
}
