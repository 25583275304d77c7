export type { ChargeError, ChargeState, ChargeStatus, Duration } from '@chargepool/wire';
export type { HeaderFormat } from './adapter/types.ts';
export { type ChargeSystem, createChargeSystem } from './createChargeSystem.ts';
export type { HttpChargeOptions } from './http/createGate.ts';
export { type MemoryStoreOptions, memoryStore } from './memory/memoryStore.ts';
export type { ChargeRedis } from './redis/drivers.ts';
export { type RedisStoreOptions, redisStore } from './redis/redisStore.ts';
export type { ChargeOutcome, ChargeStep, ChargeStore, ChargeWrite } from './store/contract.ts';
export { ChargeRefusedError } from './system/ChargeRefusedError.ts';
export type {
  Caller,
  ChargeConfig,
  ChargeEvent,
  ChargeReceipt,
  ChargeResult,
  Costs,
  PoolConfig,
  PoolLimits,
} from './system/types.ts';
