/** The `tuplegrid` command as a child process. It stops when its parent has ended, in whatever way. */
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
