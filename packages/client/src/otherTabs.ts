/** One channel both sends and hears, so a tab never hears itself. */
let channel: BroadcastChannel | undefined;

function open(): BroadcastChannel | undefined {
  if (!channel && typeof BroadcastChannel === 'function') {
    channel = new BroadcastChannel('chargepool');
    // In Node, as under a test runner, it would keep the process alive.
    (channel as { unref?(): void }).unref?.();
  }
  return channel;
}

/** Says that the status which `topic` names is out of date. */
export function tellOtherTabs(topic: string): void {
  open()?.postMessage(topic);
}

/** Gives the function that stops listening. */
export function hearOtherTabs(topic: string, listener: () => void): () => void {
  const hear = ({ data }: MessageEvent) => data === topic && listener();
  open()?.addEventListener('message', hear);
  return () => channel?.removeEventListener('message', hear);
}
