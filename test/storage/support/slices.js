// Makes small data take the paths of large commits, and reads what those log.
import { Unpackr } from 'msgpackr';
import { RecordKind } from '../../../dist/space/engine/records/log-records.js';
import { defaultSlicing } from '../../../dist/space/engine/slicing/slicer.js';

/** While `work` runs, every transaction in this process is large, and a slice deals with one or two rows. */
export async function inTinySlices(work) {
  const usual = { ...defaultSlicing };
  Object.assign(defaultSlicing, { units: () => 40, smallCount: 0, rowObjects: 2, soon: setImmediate });
  try {
    return await work();
  } finally {
    Object.assign(defaultSlicing, usual);
  }
}

/** The names of the kinds of the records in these frames, in order. */
export function kindsIn(frames) {
  return frames
    .flatMap(({ payload }) => (payload.length > 0 ? [new Unpackr().unpack(payload)] : []))
    .flatMap((records) => records.escaped ?? records)
    .map(([kind]) => Object.keys(RecordKind).find((name) => RecordKind[name] === kind));
}
