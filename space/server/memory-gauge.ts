/**
 * Says how much memory the stores may hold, and whether the JavaScript heap has room for more work in progress. The
 * stores count their own bytes exactly. The heap's size includes garbage, so the gauge forces a collection before it says
 * that the heap is full. As that is slow, it does so only now and then.
 */
import { totalmem } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Gauge } from '../engine/limits/budget.js';
import { oldGenerationLimit } from './heap-limit.js';

const MIB = 1024 * 1024;
const SAMPLE_EVERY_BYTES = MIB;
/** Forced collections take at most a tenth of the time, unless the heap exceeds its limit by this factor. */
const OVERSHOOT = 1.1;
/** What Node itself takes, with its young generation. */
const PROCESS_BYTES = 128 * MIB;
const LEAST_BYTES = 16 * MIB;
/** The stores' share of the rest. What is left is for their garbage and reserve, for locks, and for the heap. */
const STORE_SHARE = 2 / 3;

export class MemoryGauge implements Gauge {
  readonly limit: number;
  readonly #heapLimit: number;
  #unsampled = 0;
  #full = false;
  #nextCollection = 0;

  constructor(memoryBytes: number) {
    const available = Math.min(totalmem(), process.constrainedMemory() || Infinity) - PROCESS_BYTES;
    this.limit = Math.floor(Math.min(memoryBytes, Math.max(LEAST_BYTES, STORE_SHARE * available)));
    this.#heapLimit = Math.min(
      0.6 * oldGenerationLimit(),
      Math.max(2 * LEAST_BYTES, available - 1.2 * this.limit),
    );
  }

  admits(bytes: number): boolean {
    if (!this.#full && (this.#unsampled += bytes) < SAMPLE_EVERY_BYTES) return true;
    this.#unsampled = 0;
    const limit = this.#heapLimit;
    const used = usedBytes();
    if (used + bytes <= limit) return !(this.#full = false);
    const began = performance.now();
    if (began < this.#nextCollection && (this.#full || used + bytes < OVERSHOOT * limit)) return !this.#full;
    collectGarbage();
    this.#nextCollection = began + 10 * (performance.now() - began);
    const live = usedBytes();
    // A little short of the limit counts as full, or each small call would need a collection of its own.
    this.#full = live > 0.98 * limit;
    return !this.#full && live + bytes <= limit;
  }
}

/** The stores' resizable buffers count as `external`, but not among `arrayBuffers`. */
function usedBytes(): number {
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

let collect: (() => void) | undefined;

function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}
