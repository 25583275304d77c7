export { chargeStatusResolvers, chargeStatusTypeDefs } from './chargeStatus.ts';
export { chargeTypeDefs } from './chargeTypeDefs.ts';
export type { CostExtension } from './costExtension.ts';
export { type EstimateCostOptions, estimateCost } from './estimateCost.ts';
export { type UseChargeOptions, useCharge } from './useCharge.ts';
