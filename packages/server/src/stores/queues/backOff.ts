/** A short random pause that grows with the attempt, so that rivals for a row stop colliding. */
export function backOff(attempt: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, Math.random() * Math.min(2 ** attempt, 25)));
}

/** How long a step that nobody abandons, which is a settlement, keeps trying. */
export const PATIENCE_MS = 30_000;
