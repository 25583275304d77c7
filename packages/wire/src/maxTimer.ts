/** A longer `setTimeout` fires at once. */
export const MAX_TIMER_MS = 2_147_483_647;
