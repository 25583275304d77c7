'use client';

import { useChargeStatus, useRetryCountdown } from '@chargepool/client/react';
import { useMutation } from '@tanstack/react-query';
import { useTRPC } from './providers';

export default function Page() {
  const trpc = useTRPC();
  const { pools } = useChargeStatus(trpc.charges.queryOptions());
  const roll = useMutation(trpc.roll.mutationOptions());
  const { text, ready } = useRetryCountdown(roll.error);
  return (
    <main>
      <p>{pools.ai ? `${pools.ai.current} of ${pools.ai.max} left` : 'Loading…'}</p>
      <button type="button" disabled={!ready} onClick={() => roll.mutate()}>
        {ready ? 'Roll a die' : `Back in ${text}`}
      </button>
      <p role="status">{roll.data}</p>
    </main>
  );
}
