import type { ChargeError } from '@chargepool/wire';
import { TRPCError } from '@trpc/server';
import { ChargeRefusedError } from '../../system/ChargeRefusedError.ts';

const CODES = {
  OUT_OF_CHARGE: 'TOO_MANY_REQUESTS',
  COST_TOO_HIGH: 'BAD_REQUEST',
  CHARGE_UNAVAILABLE: 'SERVICE_UNAVAILABLE',
} as const;

export function toTRPCError(error: ChargeError): TRPCError {
  return new TRPCError({ code: CODES[error.code], cause: new ChargeRefusedError(error) });
}
