import { useEffect, useReducer, useSyncExternalStore } from 'react';

/** Timers pause while a device sleeps and overflow after 24.8 days, so none runs longer than this. */
const MAX_SLEEP_MS = 10_000;

const neverChanges = () => () => {};

/** The time of this render. It is undefined on the server and while hydrating, where the two must agree. */
export function useNow(): number | undefined {
  return useSyncExternalStore(
    neverChanges,
    () => true,
    () => false,
  )
    ? Date.now()
    : undefined;
}

/** Renders again once the clock has passed `time`, however long the tab or the device slept. */
export function useRenderAt(time: number): void {
  const [renders, render] = useReducer((count: number) => count + 1, 0);
  // biome-ignore lint/correctness/useExhaustiveDependencies: a clock set back can ask for the same time again
  useEffect(() => {
    if (time === Infinity) return undefined;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const check = () => {
      clearTimeout(timer);
      const left = time - Date.now();
      if (left > 0) timer = setTimeout(check, Math.min(left, MAX_SLEEP_MS));
      else render();
    };
    check();
    globalThis.document?.addEventListener('visibilitychange', check);
    return () => {
      clearTimeout(timer);
      globalThis.document?.removeEventListener('visibilitychange', check);
    };
  }, [time, renders]);
}
