export { type PostgresStoreOptions, postgresSchema } from './postgresSchema.ts';
export { postgresStore } from './postgresStore.ts';
