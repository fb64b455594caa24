import { defaultSlicing } from '../../dist/space/engine/slicing/slicer.js';

/**
 * Makes the engines of this process give way after each unit of work, end every transaction in slices and pack every
 * lock, so that a handful of entries takes the paths that millions would. It gives the function that undoes this.
 */
export function useSmallestSlices() {
  const before = { ...defaultSlicing };
  Object.assign(defaultSlicing, { units: () => 1, smallCount: 1, rowObjects: 0, soon: setImmediate });
  return () => Object.assign(defaultSlicing, before);
}
