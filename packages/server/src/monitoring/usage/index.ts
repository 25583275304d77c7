export type { UsageRange, UsageReport } from './readReport.ts';
export { trackUsage, type Usage, type UsageOptions } from './trackUsage.ts';
