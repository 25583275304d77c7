import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useContext } from 'react';
import { CREDITS_IN_PACK, PRICE_OF_FORTUNE, PROMOTION } from '../prices.ts';
import { Action } from './Action.tsx';
import { ApiContext } from './api.ts';

export function TellFortune(): ReactNode {
  const { trpc } = useContext(ApiContext);
  const { mutate, data, error, reset } = useMutation(trpc.tellFortune.mutationOptions());
  const buy = useMutation(trpc.buyCredits.mutationOptions({ onSuccess: reset }));
  const claim = useMutation(trpc.claimPromotion.mutationOptions({ onSuccess: reset }));
  return (
    <Action
      title="Tell a fortune"
      transport="tRPC"
      verb="Tell"
      price={PRICE_OF_FORTUNE}
      error={error ?? buy.error ?? claim.error}
      onRun={() => mutate()}
      result={data && <p className="result">{data}</p>}
    >
      <p className="about">
        A daily allowance, then credits. Promotional ones go first, and expire. The team pays too.{' '}
        <button type="button" className="link" onClick={() => buy.mutate()}>
          Add {CREDITS_IN_PACK} credits
        </button>
        {' · '}
        <button type="button" className="link" onClick={() => claim.mutate()}>
          Claim {PROMOTION.credits} free for {PROMOTION.seconds} s
        </button>
      </p>
    </Action>
  );
}
