import ipaddr from 'ipaddr.js';
import { isPromise, show } from '../../show.ts';
import { ANYTHING } from '../../validate.ts';
import { checkAdapterOptions } from '../optionFields.ts';
import { type RequestHeaders, readHeader } from './readHeader.ts';

/** Where `clientIp` may look. With neither `proxyHops` nor `header`, it trusts only the socket. */
export interface ClientIpOptions {
  /** How many of your own proxies append to X-Forwarded-For. The address is that many from the right. */
  proxyHops?: number;
  /** A header that your platform sets and clients cannot, such as `cf-connecting-ip`. */
  header?: string;
  /** The socket's address, for requests that do not carry it, as a fetch `Request` does not. */
  remoteAddress?: string | undefined;
  /** How many leading bits of an IPv6 address make one subject. Default 56. */
  ipv6Prefix?: number;
}

type IncomingRequest = {
  headers: RequestHeaders;
  socket?: { remoteAddress?: string | undefined } | undefined;
};

const MAX_ADDRESS_LENGTH = 100;

/**
 * The caller's address as a subject: `1.2.3.4`, or a network such as `2001:db8:0:100::/56`. Anything that is
 * no address gives undefined, and so the shared bucket. It takes a fetch, Node, Express or Fastify request.
 *
 * @example
 * charges.withCharge('login', handler, { identify: (request) => clientIp(request, { proxyHops: 1 }) });
 */
export function clientIp(request: IncomingRequest, options: ClientIpOptions = {}): string | undefined {
  checkAdapterOptions(
    { proxyHops: ANYTHING, header: ANYTHING, remoteAddress: ANYTHING, ipv6Prefix: ANYTHING },
    options,
    'clientIp',
  );
  const { proxyHops = 0, header, ipv6Prefix = 56 } = options;
  if (!Number.isInteger(proxyHops) || proxyHops < 0) {
    throw new TypeError(`clientIp: proxyHops must be a whole number, 0 or more, not ${show(proxyHops)}.`);
  }
  if (!Number.isInteger(ipv6Prefix) || ipv6Prefix < 1 || ipv6Prefix > 128) {
    throw new TypeError(
      `clientIp: ipv6Prefix must be a whole number from 1 to 128, not ${show(ipv6Prefix)}.`,
    );
  }
  if (header !== undefined && proxyHops > 0)
    throw new TypeError('clientIp: give proxyHops or header, not both.');

  for (const [name, value] of Object.entries({ header, remoteAddress: options.remoteAddress ?? undefined }))
    if (value !== undefined && typeof value !== 'string')
      throw new TypeError(`clientIp: ${name} must be text, not ${show(value)}.`);
  checkRequest(request, header !== undefined || proxyHops > 0, options.remoteAddress);

  let address = options.remoteAddress ?? request.socket?.remoteAddress;
  if (header !== undefined) address = readHeader(request.headers, header);
  if (proxyHops > 0) address = readHeader(request.headers, 'x-forwarded-for')?.split(',').at(-proxyHops);
  return address === undefined ? undefined : toSubject(withoutPort(address.trim(), header), ipv6Prefix);
}

/** Anything else, such as Hono's context, has no address, and would put everybody in the shared bucket. */
function checkRequest(
  request: IncomingRequest,
  readsHeaders: boolean,
  remoteAddress: string | undefined,
): void {
  const { headers, socket } = Object(request);
  if (readsHeaders && isPromise(headers))
    throw new TypeError(`clientIp: the request's headers are ${show(headers)}.`);
  if (!headers && (readsHeaders || !(socket ?? remoteAddress)))
    throw new TypeError(
      `clientIp: expected a request with headers, not ${show(request)}. In Hono, pass c.req.raw.`,
    );
}

function withoutPort(text: string, header: string | undefined): string {
  if (text.length > MAX_ADDRESS_LENGTH) return '';
  const plain = /^\[(.*)\](?::\d{1,5})?$/.exec(text) ?? /^([\d.]+):\d{1,5}$/.exec(text);
  if (plain) return plain[1]!;
  // Without brackets, `2001:db8::1:443` reads both ways. CloudFront's header always ends in a port.
  const start = text.replace(/:\d{1,5}$/, '');
  const hasPort = header?.toLowerCase() === 'cloudfront-viewer-address' || !ipaddr.IPv6.isValid(text);
  return hasPort && ipaddr.IPv6.isValid(start) ? start : text;
}

function toSubject(host: string, ipv6Prefix: number): string | undefined {
  // The library also reads "1", "0x7f.1" and octal as IPv4. No proxy writes those.
  if (ipaddr.IPv4.isValidFourPartDecimal(host)) return host;
  if (!ipaddr.IPv6.isValid(host)) return undefined;
  const address = ipaddr.IPv6.parse(host);
  if (address.isIPv4MappedAddress()) return address.toIPv4Address().toString();
  const network = ipaddr.IPv6.networkAddressFromCIDR(
    `${new ipaddr.IPv6(address.parts).toString()}/${ipv6Prefix}`,
  );
  return `${network.toRFC5952String()}/${ipv6Prefix}`;
}
