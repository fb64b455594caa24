/**
 * Timers, sockets and an embedded partition are shared, and run in the async context of whoever happened to set
 * them going. So code of a user's that they call is given a context of its own.
 */

/** @internal It is undefined in a browser, which has no async contexts. */
export const asyncHooks = (globalThis.process as NodeJS.Process | undefined)?.getBuiltinModule?.(
  'node:async_hooks',
);

export type InContext = <R>(body: () => R) => R;

/** Gives a function that runs code in the async context of this call. */
export function captureContext(): InContext {
  if (!asyncHooks) return (body) => body();
  const resource = new asyncHooks.AsyncResource('Tuplegrid');
  return (body) => resource.runInAsyncScope(body);
}

/** Runs code in no caller's context. */
export const inNoContext = captureContext();
