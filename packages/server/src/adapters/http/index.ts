export { type ClientIpOptions, clientIp } from './clientIp.ts';
