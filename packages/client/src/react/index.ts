'use client';

export { useChargeFetch } from './useChargeFetch.ts';
export { type LiveChargeStatus, useChargeStatus } from './useChargeStatus.ts';
export { type RetryCountdown, useRetryCountdown } from './useRetryCountdown.ts';
