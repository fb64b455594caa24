// The console of a node, open in Chromium and watched for what must never happen.
import { expect } from 'chai';
import { until } from './waiting.js';

/** `stop` fails if the page threw, broke its policy or asked any origin but the node's. */
export async function openConsole(browser, nodeUrl, options = {}) {
  const origin = nodeUrl.replace(/^ws/, 'http');
  const page = await browser.newPage(options);
  const [requests, faults] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('websocket', (socket) => requests.push(socket.url()));
  page.on('pageerror', (error) => faults.push(error.stack));
  await page.exposeFunction('reportFault', (fault) => faults.push(fault));
  await page.addInitScript(
    `addEventListener('securitypolicyviolation', (event) => reportFault(event.violatedDirective))`,
  );
  const response = await page.goto(origin);
  const rows = (selector) =>
    page.$$eval(`${selector} tr`, (rows) =>
      rows.map(({ cells }) => [...cells].map((cell) => cell.textContent)),
    );
  return {
    page,
    response,
    requests,
    faults,
    rows,
    /** Waits until the element is visible and has this text. */
    shows: (selector, text) => page.locator(selector).filter({ hasText: text }).waitFor(),
    /** Waits until `accepts` is true of a table's rows, and gives them. */
    rowsOnce: (selector, accepts) =>
      until(() => rows(selector).then((all) => accepts(all) && all), String(accepts)),
    async stop() {
      await page.close();
      expect(faults).to.deep.equal([]);
      expect(requests.filter((url) => !url.startsWith(`${origin}/`))).to.deep.equal([]);
    },
  };
}

/** Two transactions, of which `waiter` waits for `holder`. `written` settles when its wait is over. */
export async function blockedPair(space, type, ids = ['holder', 'waiter']) {
  const holder = await space.begin({ id: ids[0] });
  await holder.write(type, { id: 'contested', by: 'holder' });
  const waiter = await space.begin({ id: ids[1] });
  const written = waiter.write(type, { id: 'contested', by: 'waiter' }, { timeout: Infinity });
  written.catch(() => {});
  return { holder, waiter, written };
}
