import type { PoolIdOf } from '@chargepool/client';
import { type LiveChargeStatus, useChargeStatus } from '@chargepool/client/react';
import { useContext } from 'react';
import type { AppRouter } from '../server/router.ts';
import { ApiContext } from './api.ts';

export type PoolId = PoolIdOf<AppRouter>;

export function useStatus(): LiveChargeStatus<PoolId, unknown> {
  return useChargeStatus(useContext(ApiContext).trpc.charges.queryOptions());
}
