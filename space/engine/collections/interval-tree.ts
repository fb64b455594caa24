import { compareValues } from '../../model/compare.js';
import type { Value } from '../../model/values.js';

/** Both ends are included. An undefined `high` is open; null, the lowest value, serves for an open `low`. */
export interface Interval {
  readonly low: Value;
  readonly high: Value | undefined;
}

interface Node<T> extends Interval {
  readonly content: T;
  readonly priority: number;
  /** The highest `high` at or below this node. */
  reach: Value | undefined;
  /** A copy of the left child's `reach`, so that a search need not visit that child to read it. */
  leftReach: Value | undefined;
  left: Node<T> | undefined;
  right: Node<T> | undefined;
}

function compareHighs(a: Value | undefined, b: Value | undefined): number {
  if (typeof a === 'number' && typeof b === 'number' && (a < b || a > b)) return a < b ? -1 : 1;
  if (a === undefined || b === undefined) return Number(a === undefined) - Number(b === undefined);
  return compareValues(a, b);
}

const compareIntervals = (a: Interval, b: Interval): number =>
  compareValues(a.low, b.low) || compareHighs(a.high, b.high);

/** A map from intervals that finds those around a value. A treap, with priorities from a fixed sequence. */
export class IntervalTree<T> {
  #root: Node<T> | undefined;
  #state = 1;

  get empty(): boolean {
    return this.#root === undefined;
  }

  get(interval: Interval): T | undefined {
    let node = this.#root;
    while (node) {
      const order = compareIntervals(interval, node);
      if (order === 0) return node.content;
      node = order < 0 ? node.left : node.right;
    }
    return undefined;
  }

  /** The interval must be new. */
  add({ low, high }: Interval, content: T): void {
    const priority = (this.#state = (this.#state * 48271) % 0x7fffffff);
    const node: Node<T> = {
      low,
      high,
      content,
      priority,
      reach: high,
      leftReach: null,
      left: undefined,
      right: undefined,
    };
    const [below, above] = split(this.#root, (other) => compareIntervals(other, node) < 0);
    this.#root = merge(merge(below, node), above);
  }

  delete(interval: Interval): void {
    const [below, rest] = split(this.#root, (other) => compareIntervals(other, interval) < 0);
    const [, above] = split(rest, (other) => compareIntervals(other, interval) === 0);
    this.#root = merge(below, above);
  }

  /** Adds to `found` the content of each interval that overlaps the given one. */
  collect(interval: Interval, found: T[]): void {
    collect(this.#root, interval, found);
  }
}

function collect<T>(node: Node<T> | undefined, interval: Interval, found: T[]): void {
  const { low, high } = interval;
  while (node && compareHighs(node.reach, low) >= 0) {
    if (compareHighs(high, node.low) < 0) {
      node = node.left;
      continue;
    }
    if (node.left && compareHighs(node.leftReach, low) >= 0) collect(node.left, interval, found);
    if (compareHighs(node.high, low) >= 0) found.push(node.content);
    node = node.right;
  }
}

function withChildren<T>(node: Node<T>, left: Node<T> | undefined, right: Node<T> | undefined): Node<T> {
  node.left = left;
  node.right = right;
  node.reach = node.high;
  node.leftReach = left?.reach;
  if (left && compareHighs(left.reach, node.reach) > 0) node.reach = left.reach;
  if (right && compareHighs(right.reach, node.reach) > 0) node.reach = right.reach;
  return node;
}

type Halves<T> = [Node<T> | undefined, Node<T> | undefined];

function split<T>(node: Node<T> | undefined, goesLeft: (node: Interval) => boolean): Halves<T> {
  if (!node) return [undefined, undefined];
  if (goesLeft(node)) {
    const [left, right] = split(node.right, goesLeft);
    return [withChildren(node, node.left, left), right];
  }
  const [left, right] = split(node.left, goesLeft);
  return [left, withChildren(node, right, node.right)];
}

function merge<T>(left: Node<T> | undefined, right: Node<T> | undefined): Node<T> | undefined {
  if (!left || !right) return left ?? right;
  if (left.priority > right.priority) return withChildren(left, left.left, merge(left.right, right));
  return withChildren(right, merge(left, right.left), right.right);
}
