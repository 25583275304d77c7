/** Whether this runtime ties timers and I/O to the request that started them, as Cloudflare Workers does. */
export function requestsAreIsolated(): boolean {
  return 'WebSocketPair' in globalThis || 'EdgeRuntime' in globalThis;
}
