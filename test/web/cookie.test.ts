import { readCookie, writeCookie } from '../../src/web/cookie';

const HTTP = { https: false, basePath: '/user' };
const HTTPS = { https: true, basePath: '/accounts/user' };

const read = (config, cookie, which = 'signIn') =>
  readCookie(config, { headers: { cookie } }, which);

function write(config, which, value) {
  const append = jest.fn();
  writeCookie(config, { append }, which, value);
  return append.mock.calls[0][1];
}

test.each([
  [undefined, undefined],
  ['my-sparekey=a; sparekey-address=b', undefined],
  ['flag; theme=100%; data={"a":1}; __proto__=x;sparekey=a', 'a'],
  ['sparekey=first; sparekey=second', 'first'],
  ['sparekey=%E0%A4%A', '%E0%A4%A'],
])('in the Cookie header %s, the sign-in is %s', (header, value) => {
  expect(read(HTTP, header)).toBe(value);
});

test('under https, only the name with the exact prefix is read', () => {
  const lookalikes = 'sparekey=a; __host-sparekey=b; %5F_Host-sparekey=c; \u00a0__Host-sparekey=d';
  expect(read(HTTPS, lookalikes)).toBeUndefined();
  expect(read(HTTPS, `${lookalikes}; __Host-sparekey=e`)).toBe('e');
});

test('a value comes back as it was written, and cannot add an attribute', () => {
  const value = '"josé+a%41; Domain=example.org"@example.com';
  const [pair, ...attributes] = write(HTTPS, 'address', value).split('; ');
  expect(read(HTTPS, pair, 'address')).toBe(value);
  expect(attributes).toEqual([
    'Max-Age=300',
    'Path=/accounts/user/login',
    'HttpOnly',
    'Secure',
    'SameSite=Lax',
  ]);
});

test('a cookie is removed by an empty value that has run out', () => {
  expect(write(HTTP, 'signIn', null)).toBe('sparekey=; Max-Age=0; Path=/; HttpOnly; SameSite=Lax');
});
