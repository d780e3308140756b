import { isSupervised } from './supervised';

/** Ctrl-C under npm arrives twice, from the terminal and passed on by npm. That is still one request. */
const ECHO_MS = 300;

/** Aborted by the first SIGTERM or SIGINT. A second one ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const supervised = isSupervised();
  let firstAt: number | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    // Ctrl-C reaches a whole cluster, whose supervisor then stops the children in order, or kills them.
    if (supervised && (signal === 'SIGINT' || firstAt !== undefined)) return;
    firstAt ??= performance.now();
    controller.abort(signal);
    if (performance.now() - firstAt < ECHO_MS) return;
    // Dying by the signal does not wait for native threads, as process.exit does.
    process.off(signal, onSignal);
    process.kill(process.pid, signal);
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return controller.signal;
}
