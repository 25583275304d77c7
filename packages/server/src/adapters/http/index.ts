export { type ClientIpOptions, clientIp } from './clientIp.ts';
export { chargeOf } from './httpTariff.ts';
export { refusalResponse } from './refusalResponse.ts';
