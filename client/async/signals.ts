const watchers = new WeakMap<AbortSignal, Set<() => void>>();

/** Gives the function that stops listening. Any number of calls can share a signal, and add one listener to it. */
export function onAbort(signal: AbortSignal, react: () => void): () => void {
  let reactions = watchers.get(signal);
  if (!reactions) {
    const all = (reactions = new Set());
    watchers.set(signal, all);
    signal.addEventListener('abort', () => [...all].forEach((reaction) => reaction()), { once: true });
  }
  reactions.add(react);
  return () => void reactions.delete(react);
}
