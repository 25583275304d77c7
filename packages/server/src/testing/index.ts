export { type ManualClock, manualClock } from './manualClock.ts';
export { type ConformanceCase, storeConformance } from './storeConformance.ts';
