export { chargePlugin } from './chargePlugin.ts';
