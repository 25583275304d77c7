export { type MultiRegionOptions, multiRegionStore } from './multiRegionStore.ts';
