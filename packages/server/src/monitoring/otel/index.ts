export { chargeMetrics } from './chargeMetrics.ts';
