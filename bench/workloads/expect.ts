type Scalar = string | number | null | undefined;

/** Throws unless the values are the same. `what` names the value in the error. */
export function expectEqual(actual: Scalar, expected: Scalar, what: string): void {
  if (actual !== expected) throw new Error(`${what}: expected ${expected}, but found ${actual}`);
}
