export { mongoStore } from './mongoStore.ts';
