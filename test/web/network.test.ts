import { identifyClient, isLoopback } from '../../src/base/network';

test.each([
  'localhost',
  'App.Localhost.',
  '127.0.0.1',
  '127.9.9.9',
  '::1',
  '[::1]',
  '::1%lo',
  '::ffff:127.0.0.1',
  '[::ffff:7f00:1]',
])('%s is loopback', (host) => expect(isLoopback(host)).toBe(true));

test.each([
  '',
  'localhost.example.com',
  '127.0.0.1.example.com',
  '127.0.0.1%.example.com',
  '0.0.0.0',
  '::',
  '127.1',
  '0177.0.0.1',
  '0x7f.0.0.1',
  '2130706433',
  '::127.0.0.1',
  '64:ff9b::127.0.0.1',
  'fe80::1%br-0.1',
])('"%s" is not loopback', (host) => expect(isLoopback(host)).toBe(false));

test.each([
  ['203.0.113.7', '203.0.113.7', '203.0.113.7'],
  ['203.0.113.7:51000', '203.0.113.7', '203.0.113.7'],
  ['::ffff:203.0.113.7', '203.0.113.7', '203.0.113.7'],
  ['::FFFF:cb00:7107', '203.0.113.7', '203.0.113.7'],
  // Instances of different releases share counters, so a network's spelling must not change.
  ['2001:0DB8:0:1:0:0:0:7', '2001:db8:0:1::7', '32.1.13.184.0.0.0.1'],
  ['[2001:db8:0:1::8]:51000', '2001:db8:0:1::8', '32.1.13.184.0.0.0.1'],
  ['fe80::1%br-0.1', 'fe80::1', '254.128.0.0.0.0.0.0'],
])('the client %s is recorded as %s, and throttled as %s', (reported, address, network) => {
  expect(identifyClient(reported)).toEqual({ address, network });
});

test.each([undefined, '', 'example.com', '203.7', '0313.0.113.7', '3405803783', '::203.0.113.7'])(
  'the client "%s" is unknown',
  (reported) => {
    expect(identifyClient(reported)).toEqual({ address: 'unknown', network: 'unknown' });
  },
);
