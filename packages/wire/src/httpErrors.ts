import type { ChargeError } from './types.ts';

/** The `error` field of a plain HTTP refusal, by code. */
export const HTTP_ERRORS: Record<ChargeError['code'], string> = {
  OUT_OF_CHARGE: 'out_of_charge',
  COST_TOO_HIGH: 'cost_too_high',
  CHARGE_UNAVAILABLE: 'service_unavailable',
};
