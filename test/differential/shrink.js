/** Makes a failing program smaller, for as long as some schedule still makes it fail. */

/** The list without one of its items, or with one made smaller. */
function* smallerLists(list, smallerItems, least = 0) {
  if (list.length > least) for (let at = 0; at < list.length; at++) yield list.toSpliced(at, 1);
  for (const [at, item] of list.entries())
    for (const smaller of smallerItems(item)) yield list.with(at, smaller);
}

function* smallerCalls(call) {
  if (call.steps) {
    for (const steps of smallerLists(call.steps, () => [], 1)) yield { ...call, steps };
    return;
  }
  const [first, ...rest] = call.args;
  if (Array.isArray(first))
    for (const fewer of smallerLists(first, () => [], 1)) yield { ...call, args: [fewer, ...rest] };
  for (const option of ['lease', 'timeout', 'expect']) {
    const { [option]: dropped, ...options } = call.options;
    if (dropped !== undefined) yield { ...call, options };
  }
}

function* smallerActions(action) {
  if (action.calls) for (const calls of smallerLists(action.calls, smallerCalls, 1)) yield { calls };
  if (action.actions)
    for (const actions of smallerLists(action.actions, smallerActions, 1)) yield { ...action, actions };
}

/** Also tries a transaction's calls outside it, and unawaited calls one after another. */
function* smallerCallers(actions) {
  yield* smallerLists(actions, smallerActions, 1);
  for (const [at, action] of actions.entries()) {
    if (action.actions && !JSON.stringify(action).includes('EXCLUSIVE_READ_LOCK'))
      yield actions.toSpliced(at, 1, ...action.actions);
    if (action.actions)
      for (const inner of awaited(action.actions)) yield actions.with(at, { ...action, actions: inner });
  }
  yield* awaited(actions);
}

function* awaited(actions) {
  for (const [at, { calls }] of actions.entries())
    if (calls?.length > 1) yield actions.toSpliced(at, 1, ...calls.map((call) => ({ calls: [call] })));
}

function* smallerPrograms(program) {
  for (const callers of smallerLists(program.callers, smallerCallers, 1)) yield { ...program, callers };
  for (const entries of smallerLists(program.entries, smallerCalls)) yield { ...program, entries };
}

/** `failureOf(program)` gives a failure, which has its `program`, or undefined. */
export async function shrink(failure, failureOf) {
  for (const program of smallerPrograms(failure.program)) {
    const smaller = await failureOf(program);
    if (smaller) return shrink(smaller, failureOf);
  }
  return failure;
}
