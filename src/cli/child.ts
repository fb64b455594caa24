/** The `tuplegrid` command, tied to the process that forked it: it stops when that has gone, however that went. */
const STOP_TIMEOUT_MS = 3000;

function stop(): void {
  process.kill(process.pid, 'SIGTERM');
  setTimeout(() => process.exit(1), STOP_TIMEOUT_MS).unref();
}

if (process.connected) {
  process.once('disconnect', stop);
  process.channel?.unref();
  await import('./main.js');
}
