/* global document */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { connect, defineType } from 'tuplegrid';
import { launchChromium } from '../support/chromium.js';
import { owning } from '../support/concurrently.js';
import { blockedPair, openConsole } from '../support/console-page.js';
import { startServer } from '../support/processes.js';
import { until } from '../support/waiting.js';

const [TOKEN, READ_TOKEN] = ['the-full-token-of-this-test', 'the-read-token-of-this-test'];
const Secret = defineType('Secret', { id: 'id' });

describe("the console's guards", () => {
  let browser, node, space, tab, page;
  before(async () => {
    [browser, node] = await Promise.all([
      launchChromium(),
      startServer('--token', TOKEN, '--read-token', READ_TOKEN),
    ]);
    space = await connect(node.url, { token: TOKEN });
    await space.write(Secret, { id: 'plan' });
    await blockedPair(space, Secret);
  });
  after(async () => {
    await Promise.all([browser?.close(), space?.close()]);
    await node?.stop();
  });
  beforeEach(async () => ({ page } = tab = await openConsole(browser, node.url)));
  afterEach(() => tab.stop());

  async function signIn(token) {
    await page.locator('#token:focus').fill(token);
    await page.keyboard.press('Enter');
  }

  it('asks for the token, keeps it for the tab alone and out of every URL, and forgets it', async () => {
    await signIn('pässword');
    await tab.shows('#sign-in-problem', 'only printable ASCII');
    await signIn('a-wrong-token');
    await tab.shows('#sign-in-problem', "not one of this node's");
    expect(await page.content()).not.to.include('Secret');

    await signIn(` ${TOKEN} `);
    await tab.shows('#types', 'Secret');
    await page.reload();
    await tab.shows('#types', 'Secret');
    expect(await page.getByRole('button', { name: 'Abort holder' }).isEnabled()).to.equal(true);
    expect(await page.isVisible('#read-only')).to.equal(false);
    expect([page.url(), ...tab.requests, await page.content()].join()).not.to.include(TOKEN);
    expect(await page.evaluate(() => [document.cookie, localStorage.length])).to.deep.equal(['', 0]);

    await page.getByRole('button', { name: 'Forget token' }).click();
    await tab.shows('#sign-in', 'needs a token');
    expect(await page.content()).not.to.include('Secret');
  });

  it('lets a read-only token query, and says that it may not abort', async () => {
    await signIn(READ_TOKEN);
    await tab.shows('#read-only', 'Read-only token');
    await tab.shows('#transactions-note', "A read-only token can't abort");
    expect(await page.getByRole('button', { name: 'Abort holder' }).isDisabled()).to.equal(true);
    await page.getByRole('button', { name: 'Secret' }).click();
    await tab.shows('#query-results', '"plan"');
  });

  it('has a policy under which the browser refuses markup from strings, and inline styles', async () => {
    const policy = tab.response.headers()['content-security-policy'];
    expect(policy)
      .to.include("default-src 'none'")
      .and.not.match(/unsafe|\*|:/);
    const refusal = await page.evaluate(() => {
      document.body.setAttribute('style', 'color: red');
      try {
        document.body.innerHTML = '<b>markup</b>';
      } catch ({ name }) {
        return name;
      }
    });
    expect(refusal).to.equal('TypeError');
    await until(() => tab.faults.length === 2);
    expect(tab.faults.splice(0)).to.have.members(['style-src-attr', 'require-trusted-types-for']);
  });

  it("can't be framed by another page", () =>
    owning(async (own) => {
      const site = createServer((_, response) =>
        response.setHeader('content-type', 'text/html').end(`<iframe src="${page.url()}"></iframe>`),
      );
      await once(site.listen(0, '127.0.0.1'), 'listening');
      own({ stop: () => site.close().closeAllConnections() });
      const outer = own(await browser.newPage());
      const blocked = outer.waitForEvent('requestfailed');
      await outer.goto(`http://127.0.0.1:${site.address().port}`);
      expect((await blocked).failure().errorText).to.equal('net::ERR_BLOCKED_BY_RESPONSE');
    }));

  it('serves its own files and no others', async () => {
    const paths = ['main.js', 'pages.js', '..%2Fpages.js', 'page/main.js', 'constructor', ''];
    const answers = await Promise.all(paths.map((path) => fetch(`${page.url()}console/${path}`)));
    expect(answers.map(({ status }) => status)).to.deep.equal([200, 404, 404, 404, 404, 404]);
  });
});
