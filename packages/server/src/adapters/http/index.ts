export { type ClientIpOptions, clientIp } from './clientIp.ts';
export { chargeOf } from './httpPolicy.ts';
export type { RequestHeaders } from './readHeader.ts';
export { refusalResponse } from './refusalResponse.ts';
