/**
 * Counts how much work is left in the present slice. Work is counted in units rather than read from a clock, so that a
 * simulation can end a slice anywhere and repeat that exactly. One unit is about what it costs to test one field of one
 * entry, which is some 50 nanoseconds.
 */
export class Meter {
  left = 0;

  get spent(): boolean {
    return this.left <= 0;
  }
}
