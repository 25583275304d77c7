export { type ChargeLinkOptions, chargeLink } from './chargeLink.ts';
