/** The meters of this tab. They hear of spending that React Query did not see. */
export const listeners: Set<() => void> = new Set();

/** After a Stop the server settles a little later than the client hears of it, so one read is not enough. */
export const FOLLOW_UP_MS: number[] = [0, 300, 800, 1600];

export function announceSpending(): void {
  for (const listener of listeners) listener();
}
