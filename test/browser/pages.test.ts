import { gzipSync } from 'node:zlib';
import axe from 'axe-core';
import { inChromium, openTab } from './support';
import { mailTour, PAGE_TOURS } from './tours';

const PHONE = { width: 320, height: 568 };
const WCAG_22_AA = ['wcag2a', 'wcag2aa', 'wcag21a', 'wcag21aa', 'wcag22aa'];

async function accessibility(page, tags) {
  await page.evaluate(axe.source);
  const findings = [];
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    // Preloading would fetch the stylesheet by script, which the CSP forbids.
    const options = { runOnly: tags, preload: false, resultTypes: ['violations'] };
    const violations = await page.evaluate(
      async (given) => (await window.axe.run(given)).violations,
      options,
    );
    for (const { id, nodes } of violations)
      findings.push(`${id} in ${colorScheme} at ${nodes.map(({ target }) => target)}`);
  }
  return findings;
}

async function overflow(page) {
  const width = await page.evaluate(() => document.documentElement.scrollWidth);
  return width > PHONE.width ? [`${width} px wide`] : [];
}

async function weight(page, responses) {
  const assets = await page.evaluate(() =>
    [...document.querySelectorAll('link[href], [src]')].map((each) => each.href ?? each.src),
  );
  let bytes = 0;
  for (const url of [page.url(), ...assets])
    bytes += gzipSync(await responses.get(url).body()).length;
  return bytes < 20_000 ? [] : [`${bytes} bytes compressed`];
}

/** Takes a tour on a narrow phone, and gives what `inspect` finds at its stops. */
async function findingsOn(tour, locale, inspect) {
  const page = await openTab({ viewport: PHONE, locale });
  const responses = new Map();
  const findings = [];
  page.on('response', (response) => responses.set(response.url(), response));
  await tour(page, async (name, status, selector) => {
    const reached = [responses.get(page.url()).status(), await page.isVisible(selector)];
    expect([name, ...reached]).toEqual([name, status, true]);
    for (const [placeholder] of (await page.content()).matchAll(/\{\{\w+\}\}/g))
      findings.push(`${name}: ${placeholder} is not filled in`);
    for (const finding of await inspect(page, responses)) findings.push(`${name}: ${finding}`);
  });
  return findings;
}

inChromium(() => {
  describe.each(Object.entries(PAGE_TOURS))('the pages for %s', (_name, tour) => {
    test('pass axe in light and dark, fit 320 px and weigh under 20 KB', async () => {
      const findings = await findingsOn(tour, 'en', async (page, responses) => [
        ...(await accessibility(page, [...WCAG_22_AA, 'best-practice'])),
        ...(await overflow(page)),
        ...(await weight(page, responses)),
      ]);
      expect(findings).toEqual([]);
    }, 120_000);

    test.each(['de', 'ar'])('fit 320 px in %s', async (locale) => {
      expect(await findingsOn(tour, locale, overflow)).toEqual([]);
    });
  });

  test('every mail passes axe in light and dark, and fits 320 px', async () => {
    const findings = await findingsOn(mailTour, 'en', async (page) => [
      ...(await accessibility(page, WCAG_22_AA)),
      ...(await overflow(page)),
    ]);
    expect(findings).toEqual([]);
  });

  test.each(['de', 'ar'])('every mail fits 320 px in %s', async (locale) => {
    const tour = (page, look) => mailTour(page, look, locale);
    expect(await findingsOn(tour, locale, overflow)).toEqual([]);
  });
});
