export const { performance } = globalThis;

const waiting: (() => void)[] = [];
let port: MessagePort | undefined;

/** A message is not held back, as a timer is when timers nest or the tab is hidden. */
export function onNextTurn(work: () => void): void {
  if (!port) {
    const { port1, port2 } = new MessageChannel();
    port2.onmessage = () => waiting.shift()?.();
    port = port1;
  }
  waiting.push(work);
  port.postMessage(0);
}

/** A page cannot sleep, so its caller spins. */
export function blockFor(_ms: number): void {}
