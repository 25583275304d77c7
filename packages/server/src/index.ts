export type { ChargeError, ChargeState, ChargeStatus, Duration } from '@chargepool/wire';
export type { HttpChargeOptions } from './adapters/http/httpPolicy.ts';
export type { Awaitable, Cost, HeaderFormat, Identify, Note, RefundPolicy } from './adapters/types.ts';
export { type ChargeSystem, createChargeSystem } from './createChargeSystem.ts';
export type { ChargeOutcome, ChargeStep, ChargeStore, ChargeWrite } from './stores/contract.ts';
export { type MemoryStoreOptions, memoryStore } from './stores/memory/memoryStore.ts';
export type { ChargeRedis } from './stores/redis/drivers.ts';
export { moveBuckets } from './stores/redis/moveBuckets.ts';
export { type RedisStoreOptions, redisStore } from './stores/redis/redisStore.ts';
export { ChargeRefusedError } from './system/ChargeRefusedError.ts';
export type {
  AuditEvent,
  BalanceConfig,
  Caller,
  ChargeAlert,
  ChargeEvent,
  ChargeMethods,
  ChargeOptions,
  ChargeReceipt,
  ChargeResult,
  Costs,
  CreditOptions,
  OnceOptions,
  PoolConfig,
  PoolLimits,
  SettleOptions,
  Subject,
  SystemConfig,
  WaitOptions,
} from './system/types.ts';
