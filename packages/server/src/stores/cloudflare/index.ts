export { ChargeObject } from './ChargeObject.ts';
export { durableObjectStore } from './durableObjectStore.ts';
export { kvStore } from './kvStore.ts';
