import fc from 'fast-check';
import { simpleParser } from 'mailparser';
import MailComposer from 'nodemailer/lib/mail-composer';
import { writeMime } from '../../src/mail/mime';
import { ANA, siteWithAna } from '../support/accounts';

const piece = fc.oneof(
  fc.string({ unit: 'grapheme', maxLength: 120 }),
  fc.string({ maxLength: 200, size: 'max' }),
  fc.constantFrom('\n', '\r\n', ' \n', '\t', '=', '=3D', '\n.\n', '\n--', 'é'.repeat(400)),
);
const body = fc
  .array(piece, { minLength: 1, maxLength: 12 })
  .map((pieces) => `a${pieces.join('')}`);

function compose(text, html) {
  return new MailComposer({
    from: 'no-reply@example.com',
    to: ANA,
    subject: 'Réinitialisez votre mot de passe',
    text,
    html,
    date: new Date(0),
    messageId: '<one@example.com>',
    baseBoundary: 'abc',
    textEncoding: 'quoted-printable',
  }).compile();
}

async function read(raw) {
  const { headerLines, text, html } = await simpleParser(raw);
  return { headerLines, text, html };
}

test('a mail reads as it would from Nodemailer’s own writer, in short ASCII lines', async () => {
  await fc.assert(
    fc.asyncProperty(body, body, async (text, html) => {
      const ours = writeMime(compose(text, html));
      expect(await read(ours)).toEqual(await read(await compose(text, html).build()));
      expect(ours.split(/\r?\n/).filter((line) => !/^[\t -~]{0,78}$/.test(line))).toEqual([]);
    }),
    { seed: 1, numRuns: 200, endOnFailure: true },
  );
});

test('a part that is not text is refused, not sent garbled', () => {
  expect(() => writeMime(compose('a', Buffer.from('a')))).toThrow('must be plain');
});

test.each([
  ['no-reply@example.com', 'example.com'],
  ['Büro <post@bücher.example>', 'xn--bcher-kva.example'],
])('each mail from %s has a Message-ID of its own at that domain', async (sender, domain) => {
  const site = await siteWithAna('sqlite', { SENDER_ADDRESS: sender });
  await site.requestLink(ANA);
  const ids = site.smtp.mails.map(({ messageId }) => messageId);
  expect(new Set(ids).size).toBe(2);
  for (const id of ids) expect(id).toMatch(new RegExp(`^<[\\da-f-]{36}@${domain}>$`));
});
