/** Prints a failure: what several partitions did, and the nearest that one partition comes to it. */
import { inspect } from 'node:util';
import { TYPES, partitionOfId, routingOf } from './entries.js';

const show = (value) => inspect(value, { depth: null, breakLength: Infinity, compact: true });

function showCall({ method, type, args, options, steps }) {
  if (steps) return `atomic().${steps.map(showCall).join('.')}`;
  if (!type) return `${method}()`;
  const shown = [...args, ...(Object.keys(options).length > 0 ? [options] : [])].map(show);
  return `${method}(${type}, ${shown.join(', ')})`;
}

const showResult = (result) => (result ? (result.error ?? show(result.value)) : 'no answer');

const showCaller = ({ caller, tx }) => (tx ? `${caller} in ${tx.isolation}` : caller);

function showRecord(record, history) {
  const { start, end, batch, call, result } = record;
  const unawaited = history.some((other) => other.batch === batch && other.start > start)
    ? ' (not awaited)'
    : '';
  return `  ${`${start}-${end ?? ''}`.padEnd(6)} ${showCaller(record)}: ${showCall(call)}${unawaited} -> ${showResult(result)}`;
}

function showAttempt({ made, difference }) {
  const lines = made
    .filter(({ move }) => move.record.caller !== 'setup')
    .map(
      ({ move, calls, result }) =>
        `  ${showCaller(move.record)}: ${calls.map(showCall).join(' and ')} -> ${showResult(result)}`,
    );
  if (!difference) return [...lines, 'There a call still waits that should have been answered.'];
  const { move, result } = difference;
  return [
    ...lines,
    `So the call at ${move.record.start} gives ${showResult(result)}, not ${showResult(move.expected ?? move.record.result)}.`,
  ];
}

export function report({ seed, setting, history, trouble, closest, exhaustive }) {
  const { partitions, delayed, sliced } = setting;
  const places = [...new Set(Object.values(TYPES).flatMap(({ ids }) => ids.map(routingOf)))].map(
    (id) => `${id} on ${partitionOfId(id, partitions)}`,
  );
  const verdict = exhaustive
    ? 'No order on one partition gives that.'
    : 'The search for an order on one partition gave up.';
  return [
    `Seed ${seed ?? setting.seed}, on ${partitions} partitions (${places.join(', ')}) with ${delayed ? 'delayed' : 'direct'} links${sliced ? ', in slices' : ''}.`,
    'Each call, with when it was made and answered:',
    ...history.map((record) => showRecord(record, history)),
    ...(trouble ? [trouble] : [`${verdict} The closest is:`, ...showAttempt(closest)]),
    ...(seed === undefined ? [] : [`To run it again: npm run differential -- --from ${seed} --seeds 1`]),
  ].join('\n');
}
