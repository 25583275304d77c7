import { getChargeError } from '@chargepool/client';
import { useChargeStatus } from '@chargepool/client/react';
import { chargeLink } from '@chargepool/client/trpc';
import { createChargeSystem } from '@chargepool/server';
import { useCharge } from '@chargepool/server/graphql';
import { clientIp } from '@chargepool/server/http';
import { manualClock } from '@chargepool/server/testing';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { initTRPC } from '@trpc/server';

const charges = createChargeSystem({
  clock: manualClock(),
  pools: [{ id: 'ai', maxCharges: 1, rechargeInterval: '1h' }],
});
const { charge, errorFormatter } = createTRPCCharge(charges);
const t = initTRPC.create({ errorFormatter });
const router = t.router({
  ask: t.procedure
    .input((value) => ({ n: Number(value) }))
    .use(charge('ai', { cost: ({ input }) => input.n }))
    .query(({ ctx }) => ctx.charge.refund()),
});
const refusal = getChargeError<typeof router>(null);
export const poolId: 'ai' | undefined = refusal?.code === 'OUT_OF_CHARGE' ? refusal.poolId : undefined;
chargeLink<typeof router>();
useCharge(charges, { pool: 'ai', identify: ({ request }) => clientIp(request) });

// @ts-expect-error: a misspelt pool
charge('al');
// @ts-expect-error: a misspelt pool
useChargeStatus({ queryKey: ['status'], queryFn: () => charges.getChargeStatus() }).canAfford('al');
