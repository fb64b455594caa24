import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { httpUrl, withNode } from '../http/support.js';
import { output } from '../support/commands.js';

const MANUAL = readFileSync(new URL('../../docs/http.md', import.meta.url), 'utf8');

describe('the HTTP API, by curl', () => {
  const node = withNode();

  it("prints what the manual's curl commands say", async () => {
    const script = Array.from(MANUAL.matchAll(/```sh\n(.*?)```/gs), ([, block]) => block).join('');
    const expected = Array.from(script.matchAll(/^#> (.*\n)/gm), ([, line]) => line);
    expect(expected.length).to.be.above(10);
    const env = { URL: httpUrl(node.server.url), no_proxy: '127.0.0.1' };
    expect(await output('sh', ['-ec', script], { env })).to.equal(expected.join(''));
  });
});
