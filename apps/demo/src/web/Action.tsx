import { getChargeError } from '@chargepool/client';
import { useRetryCountdown } from '@chargepool/client/react';
import type { ReactNode } from 'react';
import { type PoolId, useStatus } from './useStatus.ts';

interface Props {
  title: string;
  transport: 'tRPC' | 'GraphQL';
  verb: string;
  /** Absent if only the server can tell. */
  price?: Partial<Record<PoolId, number>>;
  error: { message: string } | null;
  onRun(): void;
  children: ReactNode;
  result?: ReactNode;
}

/** A card whose button spends. It counts down while unaffordable, but stays live so that you can be refused. */
export function Action({ title, transport, verb, price, error, onRun, children, result }: Props): ReactNode {
  const { pools, affordableAt, isPending } = useStatus();
  const refusal = getChargeError(error);
  const refusalWait = useRetryCountdown(refusal);
  const priceWait = useRetryCountdown(price && !isPending ? affordableAt(price) : 0);
  const { ready, text } = price ? priceWait : refusalWait;
  const priceText = Object.entries(price ?? {}).map(
    ([id, cost]) => `${cost} ${pools[id as PoolId]?.label ?? id}`,
  );
  const problem = refusal && refusalWait.ready ? undefined : error?.message;

  return (
    <section className="card action" aria-label={title}>
      <h2>
        {title} <small>{transport}</small>
      </h2>
      {children}
      <div className="run">
        <button type="button" className={ready || !text ? '' : 'waiting'} onClick={onRun}>
          {ready || !text ? verb : `${verb} in ${text}`}
        </button>
        <span className="note">{price ? priceText.join(' + ') : 'Priced by @cost and @listSize'}</span>
      </div>
      <div role="alert">{problem && <p className={refusal ? 'refused' : 'failed'}>{problem}</p>}</div>
      <div role="status">{result}</div>
    </section>
  );
}
