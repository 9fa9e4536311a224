import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** An IP address without its zone. One that is mapped into IPv6 is given as the IPv4 address. */
function parseIp(text: string): ipaddr.IPv4 | ipaddr.IPv6 | null {
  const bare = text.replace(/%.*/, '');
  // ipaddr.js is looser than Node: it reads 127.1 and 0177.0.0.1 as 127.0.0.1.
  if (isIP(bare) === 0 || !ipaddr.isValid(bare)) return null;
  // It also takes the obsolete form ::127.0.0.1 for ::ffff:127.0.0.1, which is another address.
  return /^::\d+\./.test(bare) ? null : ipaddr.process(bare);
}

export function isLoopback(host: string): boolean {
  const bare = host.toLowerCase().replace(/^\[|\]$/g, '');
  return (
    /(^|\.)localhost\.?$/.test(bare) || (isIP(bare) !== 0 && parseIp(bare)?.range() === 'loopback')
  );
}

export function isForwarded(headers: IncomingHttpHeaders): boolean {
  return Object.keys(headers).some((name) =>
    /^(x-forwarded-.*|forwarded|via|x-real-ip|.*-(client|connecting)-ip)$/.test(name),
  );
}

/** A client's address, and the network it is throttled as: an IPv6 user commands a whole /64. */
export function identifyClient(reported: string | undefined): { address: string; network: string } {
  // Some proxies add the client's port, which would make every connection a new client.
  const bare = (reported ?? '').replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
  const parsed = parseIp(bare);
  if (!parsed) return { address: 'unknown', network: 'unknown' };
  const address = parsed.toString();
  return {
    address,
    network: parsed.kind() === 'ipv4' ? address : parsed.toByteArray().slice(0, 8).join('.'),
  };
}
