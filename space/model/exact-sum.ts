const HUGE = 2 ** 1022;

/**
 * A sum that doesn't depend on the order of its terms, so that any number of partitions gives the same
 * total. Floating-point terms are kept as a list of non-overlapping parts (Shewchuk's expansion), and
 * rounded once at the end.
 */
export class ExactSum {
  /**
   * Multiples of HUGE are counted separately, so that the parts can't overflow on the way to a finite total.
   */
  #huges = 0;
  /**
   * The non-overlapping parts of the sum are the lesser ones, in order of rising magnitude, and then the largest. Most
   * sums never have a lesser part, and an aggregate may hold a million sums.
   */
  #lesser: number[] | undefined;
  #largest = 0;
  #nonFinite = 0;
  #big: bigint | undefined;

  add(term: number | bigint): void {
    if (typeof term === 'bigint') {
      this.#big = (this.#big ?? 0n) + term;
      return;
    }
    if (!Number.isFinite(term)) {
      this.#nonFinite += term;
      return;
    }
    let carry = this.#belowHuge(term);
    let kept = 0;
    const count = this.#lesser?.length ?? 0;
    for (let at = 0; at <= count; at++) {
      const part = at < count ? this.#lesser![at]! : this.#largest;
      const sum = carry + part;
      const lost = roundingError(carry, part, sum);
      if (lost !== 0) (this.#lesser ??= [lost])[kept++] = lost;
      carry = sum;
    }
    if (kept < count) this.#lesser!.length = kept;
    this.#largest = this.#belowHuge(carry);
  }

  /** Terms that add up to exactly this sum. */
  terms(): (number | bigint)[] {
    if (!this.#lesser && this.#huges === 0 && this.#nonFinite === 0 && this.#big === undefined)
      return [this.#largest];
    const huges = new Array<number>(Math.abs(this.#huges)).fill(Math.sign(this.#huges) * HUGE);
    return [...this.#parts, ...huges, this.#nonFinite, ...(this.#big === undefined ? [] : [this.#big])];
  }

  /** Returns a bigint if any term was a bigint and the total is whole, and otherwise the nearest number. */
  total(): number | bigint {
    const rounded = this.#nonFinite === 0 ? this.#rounded() : this.#nonFinite;
    if (this.#big === undefined) return rounded;
    return Number.isInteger(rounded) ? this.#big + BigInt(rounded) : Number(this.#big) + rounded;
  }

  get #parts(): number[] {
    return [...(this.#lesser ?? []), this.#largest];
  }

  #belowHuge(term: number): number {
    if (Math.abs(term) < HUGE) return term;
    const huges = Math.trunc(term / HUGE);
    this.#huges += huges;
    return term - huges * HUGE;
  }

  #rounded(): number {
    const parts = this.#parts;
    if (this.#huges !== 0) {
      // At this size, fractions are far below the last digit.
      const whole = parts.reduce((sum, part) => sum + BigInt(Math.trunc(part)), 0n);
      return Number(whole + BigInt(this.#huges) * BigInt(HUGE));
    }
    let total = 0;
    for (let at = parts.length - 1; at >= 0; at--) {
      const sum = total + parts[at]!;
      const lost = roundingError(total, parts[at]!, sum);
      total = sum;
      if (lost === 0) continue;
      // If the sum fell exactly between two doubles, the smaller parts decide which way it is rounded.
      const beyond = total + 2 * lost;
      const tipped = Math.sign(parts[at - 1] ?? 0) === Math.sign(lost) && beyond - total === 2 * lost;
      return tipped ? beyond : total;
    }
    return total;
  }
}

function roundingError(a: number, b: number, sum: number): number {
  return Math.abs(a) >= Math.abs(b) ? b - (sum - a) : a - (sum - b);
}
