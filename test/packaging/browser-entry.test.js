import { expect } from 'chai';
import { defineType, serve } from 'tuplegrid';
import { ROOT, output } from '../support/commands.js';
import { owning } from '../support/concurrently.js';
import { freePorts } from '../support/processes.js';

const PROGRAM = `
  import { connect, defineType } from 'tuplegrid/client';
  const [url, absent] = process.argv.slice(1);
  console.log(import.meta.resolve('tuplegrid/client').split('/').at(-1));
  const space = await connect(url);
  await space.transaction((tx) => tx.write(defineType('Thing', { id: 'id' }), { id: 1, bytes: Uint8Array.of(7) }));
  await space.close();
  console.log(await connect(absent, { connectTimeout: 1000 }).catch(({ code }) => code));
`;

describe("the browser's entry point", () => {
  it("works over the platform's own WebSocket", () =>
    owning(async (own) => {
      const { url, space } = own(await serve({ port: 0 }));
      const [port] = await freePorts(1);
      const flags = ['--conditions=browser', '--experimental-websocket', '--input-type=module'];
      const args = [...flags, '--eval', PROGRAM, url, `ws://127.0.0.1:${port}`];
      expect(await output(process.execPath, args, { cwd: ROOT })).to.equal('browser.js\nUNAVAILABLE\n');
      const stored = await space.readById(defineType('Thing', { id: 'id' }), 1);
      expect(stored).to.deep.equal({ id: 1, bytes: Uint8Array.of(7) });
    }));
});
