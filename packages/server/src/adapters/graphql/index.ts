export { chargeOf } from './chargeOf.ts';
export { chargeStatusResolvers, chargeStatusTypeDefs } from './chargeStatus.ts';
export { chargeTypeDefs } from './chargeTypeDefs.ts';
export type { CostExtension } from './costExtension.ts';
export { type EstimateCostOptions, estimateCost } from './estimateCost.ts';
export type { UseChargeOptions } from './options.ts';
export { useCharge } from './useCharge.ts';
