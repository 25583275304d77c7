export { formatRetryTime } from './formatRetryTime.ts';
export { HTTP_ERRORS } from './httpErrors.ts';
export { type Duration, parseDuration } from './parseDuration.ts';
export type * from './types.ts';
