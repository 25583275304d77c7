export { createTRPCCharge } from './createTRPCCharge.ts';
export { type ProcedurePrice, priceList } from './priceList.ts';
export type { TRPCCharge, TRPCChargeOptions } from './types.ts';
