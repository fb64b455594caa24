/**
 * Says when the process is too near its memory limit to take more entries. The heap's size includes garbage,
 * so the gauge forces a collection before it says "full". As that is slow, it does so only now and then.
 */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Gauge } from '../engine/limits/budget.js';
import { oldGenerationLimit } from './heap-limit.js';

const MIB = 1024 * 1024;
const SAMPLE_EVERY_BYTES = MIB / 4;
/** Forced collections take at most a tenth of the time, unless the heap exceeds the limit by this factor. */
const OVERSHOOT = 1.1;

export class MemoryGauge implements Gauge {
  readonly limit: number;
  #unsampled = 0;
  #full = false;
  #nextCollection = 0;

  constructor(memoryBytes: number) {
    const allowed = Math.min(oldGenerationLimit(), process.constrainedMemory() || Infinity);
    this.limit = Math.floor(Math.min(memoryBytes, 0.75 * allowed));
  }

  admits(bytes: number): boolean {
    if (!this.#full && (this.#unsampled += bytes) < SAMPLE_EVERY_BYTES) return true;
    this.#unsampled = 0;
    const used = usedBytes();
    if (used + bytes <= this.limit) return !(this.#full = false);
    const began = performance.now();
    if (began < this.#nextCollection && (this.#full || used + bytes < OVERSHOOT * this.limit))
      return !this.#full;
    collectGarbage();
    this.#nextCollection = began + 10 * (performance.now() - began);
    const live = usedBytes();
    // A little short of the limit counts as full, or each small write would need a collection of its own.
    this.#full = live > 0.98 * this.limit;
    return !this.#full && live + bytes <= this.limit;
  }
}

function usedBytes(): number {
  const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics();
  return heap + buffers;
}

let collect: (() => void) | undefined;

function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}
