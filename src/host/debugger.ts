/**
 * On SIGUSR1 Node opens its debugger on a local port, through which any user can take over the process.
 * This file imports nothing, so that an entry point can load it ahead of everything else.
 */

/** How long Node may take to act on a signal that came just before our handler was there. */
const LATE_OPEN_MS = [0, 20, 200];

/**
 * For the Node processes that we start. The flag holds from the first instruction on. Before Node 22.14 there is no
 * switch, so the debugger gets a multicast address, which Linux never lets a TCP socket bind.
 */
export function noDebuggerFlag(): string {
  const [major, minor] = process.versions.node.split('.').map(Number);
  const hasSwitch = major > 23 || (major === 23 && minor >= 7) || (major === 22 && minor >= 14);
  return hasSwitch ? '--disable-sigusr1' : '--inspect-port=[ff00::]:0';
}

function closeDebugger(): void {
  // This is what `inspector.close()` calls, without the time it takes to load that module.
  (process as { _debugEnd?: () => void })._debugEnd?.();
}

/**
 * Makes SIGUSR1 do nothing for the rest of the process's life, and closes a debugger that it opened while Node was
 * starting. One that was asked for with `--inspect` stays.
 */
export function refuseDebugger(): void {
  process.on('SIGUSR1', () => undefined);
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (/--inspect(-brk|-wait)?(=|\s|$)/.test(flags)) return;
  closeDebugger();
  for (const ms of LATE_OPEN_MS) setTimeout(closeDebugger, ms).unref();
}
