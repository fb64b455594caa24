/* global document, getComputedStyle */
import { expect } from 'chai';
import { connect, defineType } from 'tuplegrid';
import { launchChromium } from '../support/chromium.js';
import { owning } from '../support/concurrently.js';
import { blockedPair, openConsole } from '../support/console-page.js';
import { startCluster } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';

const Order = defineType('Order', { id: 'id', indexes: [{ on: 'price', ordered: true }] });
const Lock = defineType('Lock', { id: 'id' });
const HOSTILE = `</td><img src=x onerror="reportFault('ran')"><b id=planted>  /../?#%2F&amp;\u202e`;

describe('the console', () => {
  let browser, cluster, space, tab, page;
  before(async () => {
    [browser, cluster] = await Promise.all([launchChromium(), startCluster({ partitions: 2, managers: 1 })]);
    space = await connect(cluster.urls);
    await space.writeMultiple(
      Order,
      Array.from({ length: 30 }, (_, id) => ({ id, price: id })),
    );
  });
  after(async () => {
    await Promise.all([browser?.close(), space?.close()]);
    await cluster?.stop();
  });
  beforeEach(async () => ({ page } = tab = await openConsole(browser, cluster.urls[1])));
  afterEach(() => tab.stop());

  async function query(type, template, limit = 20) {
    await page.selectOption('#query-type', { value: type });
    await page.getByLabel('Limit').fill(String(limit));
    await page.getByLabel('Template').fill(template);
    await page.keyboard.press('Enter');
  }

  it('shows the partitions, the manager and the types, and follows the counts', async () => {
    await tab.shows('#health', '2 partitions up');
    await tab.shows('#node', `${cluster.urls[1]} · partition 1, primary`);
    await tab.shows('#managers', cluster.managers[0].url);
    const held = (index) =>
      Array.from({ length: 30 }, (_, id) => id).filter((id) => space.partitionOf(id) === index);
    expect(
      (await tab.rows('#partitions')).map(([index, nodes, , entries]) => [index, nodes, entries]),
    ).to.deep.equal(
      cluster.urls.map((url, index) => [String(index), `primary ${url}`, String(held(index).length)]),
    );
    const [row] = await tab.rowsOnce('#types', (rows) => rows.length > 0);
    expect(row).to.deep.equal(['Order', 'id: id · indexes: price (ordered)', '30']);
    await space.write(Order, { id: 'extra' });
    await tab.rowsOnce('#types', ([[, , count]]) => count === '31');
    await space.takeById(Order, 'extra');
  });

  it("charts the rate and latency of calls, and doesn't count its own refreshing", async () => {
    await until(async () => {
      await space.count(Order, {});
      const readings = await page.locator('.readings b').allTextContents();
      return readings.length === 3 && readings.every((reading) => parseFloat(reading) > 0);
    });
    expect(await page.locator('#latency path.line').count()).to.be.at.least(2);
    await tab.shows('#rate .readings b', /^0$/);
  });

  it('reads by a template, up to a limit, and keeps large integers exact', async () => {
    await query('Order', '{"price": {"$gte": 10}}', 5);
    await tab.shows('#query-summary', '5 of 20 entries');
    expect(await tab.rows('#query-results tbody')).to.have.length(5);

    await space.write(Order, { id: 2n ** 63n + 1n, at: new Date(0) });
    await query('Order', '{"id": 9223372036854775809}');
    await tab.shows('#query-summary', /^1 entry$/);
    expect(await tab.rows('#query-results')).to.deep.equal([
      ['id', 'at'],
      ['{"$bigint":"9223372036854775809"}', '{"$date":"1970-01-01T00:00:00.000Z"}'],
    ]);
  });

  it('says what is wrong with a query, and shows no earlier results beside that', async () => {
    await page.getByRole('button', { name: 'Order' }).click();
    await tab.shows('#query-results', 'price');
    for (const [template, problem] of [
      ['{price: 1}', "isn't JSON"],
      ['{}, "limit": 1', "isn't JSON"],
      ['null', 'must be a JSON object'],
      ['{"price": {"$near": 1}}', /\$near.*INVALID_QUERY/],
    ]) {
      await query('Order', template);
      await tab.shows('#query-problem', problem);
      expect(await page.isVisible('#query-results')).to.equal(false);
    }
    await query('Order', '{"price": -1}');
    await tab.shows('#query-summary', 'No entry matches.');
    expect(await page.textContent('#query-problem')).to.equal('');
  });

  it('shows who waits for whom, and aborts by keyboard, only when that is confirmed', async () => {
    const { holder, waiter, written } = await blockedPair(space, Lock);
    const rows = await tab.rowsOnce('#transactions', (rows) => rows[1]?.[2] === 'holder');
    expect(rows.map((row) => row.slice(0, 3))).to.deep.equal([
      ['holder', 'active blocks 1 other', ''],
      ['waiter', 'waiting', 'holder'],
    ]);
    await page.getByRole('button', { name: 'Abort holder' }).focus();
    // The focus must outlive a refresh of its row.
    await tab.rowsOnce('#transactions', ([row]) => row[5] !== rows[0][5]);
    await page.keyboard.press('Enter');
    await tab.shows('dialog', 'holder');
    await page.keyboard.press('Enter');
    await page.locator('dialog').waitFor({ state: 'hidden' });
    expect(tab.requests.filter((url) => url.endsWith('/abort'))).to.deep.equal([]);

    for (const key of ['Enter', 'Tab', 'Enter']) await page.keyboard.press(key);
    await tab.shows('#abort-result', 'Aborted holder.');
    await written;
    await waiter.commit();
    await rejection(holder.commit(), 'TRANSACTION_ABORTED');
    await tab.shows('#transactions-note', 'None is open.');
  });

  it('says so if the transaction committed before the abort was confirmed', async () => {
    const tx = await space.begin({ id: 'quick' });
    await tx.write(Lock, { id: 'quick' });
    await page.getByRole('button', { name: 'Abort quick' }).click();
    await tx.commit();
    await page.getByRole('button', { name: 'Abort it' }).click();
    await tab.shows('#abort-result', 'Aborting quick failed');
  });

  it('keeps the blockers among too many transactions, and offers no abort for a prepared one', async () => {
    const transactions = Array.from({ length: 150 }, (_, at) => ({
      id: `t${at}`,
      age: 1000 - at,
      status: at === 0 ? 'prepared' : 'active',
      partitions: [0],
      locks: 1,
      waitsFor: at === 149 ? ['t148'] : [],
    }));
    await page.route('**/v1/transactions', (route) => route.fulfill({ json: { transactions } }));
    await tab.shows('#transactions-note', /100 are shown.*prepared/);
    const ids = (await tab.rows('#transactions')).map(([id]) => id);
    expect(ids.slice(96)).to.deep.equal(['t96', 't97', 't148', 't149']);
    expect(await page.getByRole('button', { name: 'Abort t0' }).isDisabled()).to.equal(true);
  });

  it('keeps hostile names, ids and entries as text, and fits them on a phone', async () => {
    const name = HOSTILE + 'w'.repeat(80);
    const idField = HOSTILE.replaceAll('.', '');
    const Hostile = defineType(name, { id: idField });
    await space.write(Hostile, { [idField]: HOSTILE, constructor: { long: HOSTILE.repeat(5) } });
    const { waiter, written } = await blockedPair(space, Lock, [name, `${name}2`]);
    await page.setViewportSize({ width: 360, height: 740 });

    await tab.rowsOnce('#types', (rows) =>
      rows.some(([type, about]) => type === name && about === `id: ${idField}`),
    );
    await query(name, '');
    const [headings, [id]] = await tab.rowsOnce('#query-results', (rows) => rows.length === 2);
    expect([headings, id]).to.deep.equal([[idField, 'constructor'], JSON.stringify(HOSTILE)]);
    await tab.rowsOnce('#transactions', (rows) => rows[0]?.[0] === name && rows[1]?.[2] === name);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).to.equal(360);

    await page.locator('#transactions button').first().click();
    await page.getByRole('button', { name: 'Abort it' }).click();
    await written;
    await waiter.abort();
    await query(name, JSON.stringify({ a: { [`$${HOSTILE}`]: 1 } }));
    await tab.shows('#query-problem', '<img');
    expect(await page.locator('#planted, main img, dialog img').count()).to.equal(0);
  });

  it('follows the light or dark setting', async () => {
    const brightness = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      const { color, backgroundColor } = await page.evaluate(() => {
        const { color, backgroundColor } = getComputedStyle(document.body);
        return { color, backgroundColor };
      });
      return parseInt(backgroundColor.slice(4)) - parseInt(color.slice(4));
    };
    expect(await brightness('light')).to.be.above(150);
    expect(await brightness('dark')).to.be.below(-150);
  });

  it('shows an unreachable partition, then an unreachable node, and recovers from both', () =>
    owning(async (own) => {
      const { nodes, urls } = own(await startCluster({ partitions: 2 }));
      await own(await connect(urls)).write(Order, { id: 1 });
      const { page, shows, rows } = own(await openConsole(browser, urls[0]));
      await shows('#types', 'Order');

      await nodes[1].stop();
      await shows('#health', '1 of 2 partitions unreachable');
      await shows('#types-note', "Entries can't be counted");
      await shows('#transactions-problem', urls[1]);
      expect((await rows('#partitions'))[1][1]).to.match(/^unreachable \S/);
      expect((await rows('#types'))[0][2]).to.equal('–');

      await nodes[0].stop();
      await shows('#outage', /doesn't answer.*out of date/);
      for (const index of [0, 1]) nodes[index] = await nodes[index].restart();
      await shows('#health', '2 partitions up');
      await shows('#transactions-note', 'None is open.');
      expect(await page.locator('.problem:not(:empty)').count()).to.equal(0);
    }));
});
