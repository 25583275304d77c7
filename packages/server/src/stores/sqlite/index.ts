export type { SqlStoreOptions } from '../sql/table.ts';
export { d1Store } from './d1Store.ts';
export { sqliteSchema } from './sqliteSchema.ts';
export { sqliteStore } from './sqliteStore.ts';
