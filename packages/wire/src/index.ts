export { formatRetryTime } from './formatRetryTime.ts';
export { HTTP_ERRORS } from './httpErrors.ts';
export { MAX_TIMER_MS } from './maxTimer.ts';
export { type Duration, parseDuration } from './parseDuration.ts';
export { stateAt, timeOfAmount } from './projection.ts';
export { timeOfCosts } from './timeOfCosts.ts';
export type * from './types.ts';
