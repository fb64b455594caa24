/**
 * A sorted set of keys: a B+ tree whose leaves are blocks, and whose few branches are objects. The table's order, its
 * leases and each of its indexes are such a tree. Every node knows how many keys are below it, so counting a range takes
 * no longer than finding a key.
 */
import type { Meter } from '../../slicing/meter.js';
import type { BlockPool } from './blocks.js';
import { type Key, compareKeys } from './keys.js';
import { Branch, Leaf } from './leaf.js';

const MAX_CHILDREN = 64;
/** Two neighbours become one leaf if that would be no fuller than this. */
const MERGED_FILL = 0.7;
const CHANGE_UNITS = 12;

export class Tree {
  /** It rises with each change, which tells a cursor to find its place again. */
  version = 0;
  readonly #pool: BlockPool;
  readonly #meter: Meter;
  #root: Branch | Leaf | undefined;

  constructor(pool: BlockPool, meter: Meter) {
    this.#pool = pool;
    this.#meter = meter;
  }

  get size(): number {
    return this.#root?.size ?? 0;
  }

  first(): Key | undefined {
    let node = this.#root;
    while (node instanceof Branch) node = node.children[0];
    return node && node.size > 0 ? node.keyAt(0) : undefined;
  }

  /** The leaf in which the key belongs. A tree has none until it gets its first key. */
  leafFor(key: Key): Leaf | undefined {
    let node = this.#root;
    while (node instanceof Branch) node = node.children[childFor(node, key)];
    return node;
  }

  /** How many keys are below this one. */
  rank(key: Key): number {
    let rank = 0;
    let node = this.#root;
    while (node instanceof Branch) {
      const place = childFor(node, key);
      for (let at = 0; at < place; at++) rank += node.children[at]!.size;
      node = node.children[place];
    }
    return rank + (node?.placeOf(key) ?? 0);
  }

  /** Does nothing if the key is there. */
  add(key: Key): void {
    this.#meter.left -= CHANGE_UNITS;
    this.#root ??= this.#pool.allocate(new Leaf(key.length));
    for (;;) {
      const leaf = this.leafFor(key)!;
      const place = leaf.placeOf(key);
      if (place < leaf.size && leaf.compare(place, key) === 0) return;
      this.version++;
      if (leaf.fillWith(leaf.size + 1, key.length) > 1) {
        this.#split(leaf, place, key);
        continue;
      }
      leaf.insert(place, key);
      for (let node = leaf.parent; node; node = node.parent) node.size++;
      return;
    }
  }

  /** Does nothing if the key isn't there. */
  delete(key: Key): void {
    this.#meter.left -= CHANGE_UNITS;
    const leaf = this.leafFor(key);
    const place = leaf?.placeOf(key) ?? 0;
    if (!leaf || place === leaf.size || leaf.compare(place, key) !== 0) return;
    this.version++;
    leaf.remove(place);
    for (let node = leaf.parent; node; node = node.parent) node.size--;
    if (leaf.size === 0 && leaf.parent) this.#removeLeaf(leaf);
    else if (!this.#merge(leaf.previous, leaf)) this.#merge(leaf, leaf.next);
  }

  /**
   * Makes room for a key. Rows arrive in order of `seq`, at the end of the tree or of their value's run. Splitting at
   * that point leaves full leaves behind, where splitting in the middle would leave them half empty for good.
   */
  #split(leaf: Leaf, place: number, key: Key): void {
    const half = leaf.size >> 1;
    const appends = place > half && (leaf.compareValue(0, key) === 0 || (place === leaf.size && !leaf.next));
    const from = appends ? place : half;
    const added = this.#pool.allocate(new Leaf(from === leaf.size ? key.length : leaf.width));
    const lowest = from === leaf.size ? [...key] : leaf.keyAt(from);
    if (from < leaf.size) added.takeFrom(leaf, from);
    added.previous = leaf;
    added.next = leaf.next;
    if (leaf.next) leaf.next.previous = added;
    leaf.next = added;
    this.#addSibling(leaf, added, lowest);
  }

  #addSibling(node: Branch | Leaf, added: Branch | Leaf, lowest: Key): void {
    const { parent } = node;
    if (!parent) return void (this.#root = new Branch([node, added], [lowest, lowest]));
    const place = parent.children.indexOf(node) + 1;
    parent.children.splice(place, 0, added);
    parent.lowest.splice(place, 0, lowest);
    added.parent = parent;
    if (parent.children.length <= MAX_CHILDREN) return;
    const upper = new Branch(
      parent.children.splice(MAX_CHILDREN / 2),
      parent.lowest.splice(MAX_CHILDREN / 2),
    );
    parent.size -= upper.size;
    this.#addSibling(parent, upper, upper.lowest[0]!);
  }

  #merge(left: Leaf | undefined, right: Leaf | undefined): boolean {
    if (!left || !right || left.parent !== right.parent) return false;
    if (left.fillWith(left.size + right.size, right.width) > MERGED_FILL) return false;
    left.takeFrom(right, 0);
    this.#removeLeaf(right);
    return true;
  }

  #removeLeaf(leaf: Leaf): void {
    if (leaf.previous) leaf.previous.next = leaf.next;
    if (leaf.next) leaf.next.previous = leaf.previous;
    this.#pool.free(leaf);
    for (let node: Branch | Leaf = leaf; node.parent; node = node.parent) {
      const { children, lowest } = node.parent;
      const place = children.indexOf(node);
      children.splice(place, 1);
      lowest.splice(place, 1);
      if (children.length > 0) break;
    }
    while (this.#root instanceof Branch && this.#root.children.length === 1) {
      this.#root = this.#root.children[0]!;
      this.#root.parent = undefined;
    }
  }
}

function childFor({ lowest }: Branch, key: Key): number {
  let low = 0;
  let high = lowest.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (compareKeys(lowest[middle]!, key) <= 0) low = middle;
    else high = middle - 1;
  }
  return low;
}
