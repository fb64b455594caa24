// `tuplegrid/client`, bundled as a user would and run in Chromium against real nodes.
/* global tuplegrid, Thing, space, window */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { build } from 'esbuild';
import { connect, defineType } from 'tuplegrid';
import { launchChromium } from '../support/chromium.js';
import { ROOT } from '../support/commands.js';
import { startCluster } from '../support/processes.js';
import { until } from '../support/waiting.js';

const [TOKEN, READ_TOKEN] = ['the-full-token-of-this-test', 'the-read-token-of-this-test'];
const NodeThing = defineType('Thing', { id: 'id' });
const PROGRAM = `
  import * as tuplegrid from 'tuplegrid/client';
  Object.assign(window, { tuplegrid, Thing: tuplegrid.defineType('Thing', { id: 'id' }) });
`;

/** The page's policy forbids eval, as many sites' do. */
async function startSite(script) {
  const server = createServer(({ url }, response) => {
    const isScript = url === '/app.js';
    response.writeHead(200, {
      'content-type': `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`,
      'content-security-policy': "script-src 'self'",
    });
    response.end(isScript ? script : '<!doctype html><script type="module" src="/app.js"></script>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    origin: `http://127.0.0.1:${server.address().port}`,
    stop: () => (server.close(), server.closeAllConnections()),
  };
}

describe('tuplegrid/client in Chromium', () => {
  let bundle, site, otherSite, cluster, browser, page, outside, pageErrors;
  const failureOfConnect = (options) =>
    page.evaluate(
      ([url, options]) =>
        tuplegrid.connect(url, options).then(
          () => 'connected',
          (error) => `${error instanceof tuplegrid.SpaceError && error.code}: ${error.message}`,
        ),
      [cluster.urls[0], options],
    );
  const idOn = (partition) =>
    Array.from({ length: 100 }, (_, id) => id).find((id) => outside.partitionOf(id) === partition);

  before(async () => {
    bundle = await build({
      stdin: { contents: PROGRAM, resolveDir: ROOT },
      bundle: true,
      minify: true,
      platform: 'browser',
      format: 'esm',
      write: false,
      metafile: true,
    });
    [site, otherSite] = await Promise.all([1, 2].map(() => startSite(bundle.outputFiles[0].text)));
    const flags = () => ['--token', TOKEN, '--read-token', READ_TOKEN, '--allow-origin', site.origin];
    cluster = await startCluster({ partitions: 2, flags });
    outside = await connect(cluster.urls, { token: TOKEN });
    browser = await launchChromium();
  });
  after(async () => {
    await Promise.all([browser?.close(), outside?.close(), site?.stop(), otherSite?.stop()]);
    await cluster?.stop();
  });
  beforeEach(async () => {
    await outside.clear(NodeThing, {});
    page = await browser.newPage();
    pageErrors = [];
    page.on('pageerror', (error) => pageErrors.push(error));
    await page.goto(site.origin);
    await page.evaluate(
      async ([url, token]) => void (window.space = await tuplegrid.connect(url, { token })),
      [cluster.urls[0], TOKEN],
    );
  });
  afterEach(async () => {
    await page.close();
    expect(pageErrors).to.deep.equal([]);
  });

  it('bundles without warnings, and without the engine, the server or ws', () => {
    expect(bundle.warnings).to.deep.equal([]);
    const inputs = Object.keys(bundle.metafile.inputs);
    expect(inputs).to.include('dist/src/browser.js');
    expect(inputs.filter((path) => /\/(engine|server|log|ws|pino)\//.test(path))).to.deep.equal([]);
  });

  it('writes a burst and queries it across partitions', async () => {
    const top = await page.evaluate(async () => {
      await Promise.all(Array.from({ length: 500 }, (_, id) => space.write(Thing, { id, size: id % 50 })));
      return space.readMultiple(Thing, { size: tuplegrid.gte(49) }, { orderBy: { id: 'desc' }, limit: 2 });
    });
    expect(top.map(({ id }) => id)).to.deep.equal([499, 449]);
    expect(await outside.count(NodeThing, {})).to.equal(500);
  });

  it('keeps odd values exactly, in both directions', async () => {
    const odd = () => ({
      big: [1n, -(2n ** 63n), 2n ** 200n],
      dates: [new Date(0), new Date(-1), new Date('2030-01-31T12:00:00.123Z')],
      bytes: [Uint8Array.of(), Uint8Array.of(0, 255, 239, 187, 191)],
      text: ['\ufeff', '\ufeffshort', `\ufeff${'long '.repeat(100)}`, '\0', 'é😀'.repeat(40)],
      numbers: [0.1, 2 ** 53, -Infinity, NaN],
      '\ufeffkey': null,
    });
    await outside.write(NodeThing, { id: 'from node', ...odd() });
    // What the page read comes back by way of the page's own write, beside what it made itself.
    await page.evaluate(`window.odd = (${odd})()`);
    const kinds = await page.evaluate(async () => {
      const read = await space.readById(Thing, 'from node');
      await space.write(Thing, { id: '\ufeffmade', ...window.odd });
      await space.write(Thing, { ...read, id: 2n ** 70n });
      return [read.big[0], read.dates[0], read.bytes[1]].map((value) => value.constructor.name);
    });
    expect(kinds).to.deep.equal(['BigInt', 'Date', 'Uint8Array']);
    for (const id of ['\ufeffmade', 2n ** 70n])
      expect(await outside.readById(NodeThing, id)).to.deep.equal({ id, ...odd() });
  });

  it('waits in a take until another client writes, and cancels one by its signal', async () => {
    const cancelled = await page.evaluate(async () => {
      const stop = new AbortController();
      const first = space.take(Thing, {}, { timeout: Infinity, signal: stop.signal });
      window.taking = space.take(Thing, {}, { timeout: Infinity });
      await space.count(Thing, {});
      stop.abort('no longer');
      return first.catch((reason) => reason);
    });
    expect(cancelled).to.equal('no longer');
    await outside.write(NodeThing, { id: 'job' });
    expect(await page.evaluate(() => window.taking)).to.deep.equal({ id: 'job' });
    expect(await outside.count(NodeThing, {})).to.equal(0);
  });

  it('commits in two phases, and has its open transaction aborted when the page closes', async () => {
    const ids = [idOn(0), idOn(1)];
    const kind = await page.evaluate(async (ids) => {
      const writeAll = (tx, step) => Promise.all(ids.map((id) => tx.write(Thing, { id, step })));
      const kind = await space.transaction(async (tx) => (await writeAll(tx, 'committed'), tx.kind));
      await writeAll(await space.begin(), 'abandoned');
      return kind;
    }, ids);
    expect(kind).to.equal('distributed');
    expect(await outside.transactions()).to.have.length(1);
    await page.close();
    await until(async () => (await outside.transactions()).length === 0);
    expect(await outside.readByIds(NodeThing, ids)).to.deep.equal(
      ids.map((id) => ({ id, step: 'committed' })),
    );
  });

  it('is notified, and after a node restarts hears of the gap and carries on', async () => {
    const id = idOn(1);
    const heard = (kind, count = 1) =>
      until(async () => (await page.evaluate(() => window.kinds)).filter((k) => k === kind).length >= count);
    await page.evaluate(async () => {
      window.kinds = [];
      await space.notify(Thing, {}, ({ kind }) => window.kinds.push(kind));
    });
    await outside.write(NodeThing, { id });
    await heard('write');

    await cluster.nodes[1].stop();
    const read = () => page.evaluate((id) => space.readById(Thing, id).catch(({ code }) => code), id);
    expect(await read()).to.equal('UNAVAILABLE');
    cluster.nodes[1] = await cluster.nodes[1].restart();
    await heard('gap');
    await until(async () => (await read()) === null);
    await page.evaluate((id) => space.write(Thing, { id }), id);
    await heard('write', 2);
  });

  it('needs the token, and can only read with the read-only one', async () => {
    expect(await failureOfConnect({})).to.match(/^UNAUTHORIZED: .*needs a token/);
    expect(await failureOfConnect({ token: 'not-the-token-of-this-test' })).to.match(/^UNAUTHORIZED/);
    const results = await page.evaluate(
      async ([url, token]) => {
        const reader = await tuplegrid.connect(url, { token });
        return [
          await reader.count(Thing, {}),
          await reader.write(Thing, { id: 1 }).catch(({ code }) => code),
        ];
      },
      [cluster.urls[0], READ_TOKEN],
    );
    expect(results).to.deep.equal([0, 'FORBIDDEN']);
  });

  it("is refused from an origin that isn't allowed, with the flag that would allow it", async () => {
    await page.goto(otherSite.origin);
    const failure = await failureOfConnect({ token: TOKEN });
    expect(failure).to.match(/^UNAVAILABLE/);
    expect(failure).to.include(`--allow-origin ${otherSite.origin}`);
  });
});
