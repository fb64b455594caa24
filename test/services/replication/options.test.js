import { expect } from 'chai';
import { serve } from 'tuplegrid';
import { CLI, freePorts, startProgram } from '../../support/processes.js';
import { tuplegrid } from '../../support/commands.js';
import { rejection } from '../../support/waiting.js';

describe('the options of replication', () => {
  let port;
  before(async () => ([port] = await freePorts(1)));

  const secure = () => ({ etcd: [`https://127.0.0.1:${port}`] });
  for (const [complaint, options] of Object.entries({
    'etcd needs partition and partitions': () => ({ partitions: undefined }),
    'only the places 0 to 0': () => ({ partition: 1 }),
    'not both': () => ({ peers: [`ws://127.0.0.1:${port}`] }),
    'is not a URL like': () => ({ etcd: [`127.0.0.1:${port}`] }),
    'not in a URL': () => ({ etcd: [`http://user:word@127.0.0.1:${port}`] }),
    'etcdUser and etcdPassword go together': () => ({ etcdUser: 'user' }),
    'etcdCert and etcdKey go together': () => ({ etcdCert: 'cert.pem' }),
    'must be https': () => ({ etcdCa: 'ca.pem' }),
    "can't read a file for etcd's TLS": () => ({ ...secure(), etcdCa: 'no-such-file.pem' }),
    minCopies: () => ({ minCopies: 0 }),
    cluster: () => ({ cluster: 'a/b' }),
    'so it needs etcd': () => ({ etcd: undefined }),
  })) {
    it(`are refused with "${complaint}"`, async () => {
      const sound = { port: 0, etcd: [`http://127.0.0.1:${port}`], partition: 0, partitions: 1 };
      const { message } = await rejection(serve({ ...sound, ...options() }), 'INVALID_ARGUMENT');
      expect(message).to.include(complaint);
    });
  }

  it('are bounded in dev', async () => {
    const { status, stderr } = await tuplegrid(['dev', '--port=0', '--backups=100']);
    expect([status, stderr.includes('--backups')], stderr).to.deep.equal([1, true]);
  });

  it("don't let promote work on a node that has no backups", async () => {
    const server = await serve({ port: 0 });
    const { status, stderr } = await tuplegrid(['promote', `--url=${server.url}`, '--accept-loss']);
    await server.close();
    expect([status, stderr.includes('not a node of a replicated cluster')], stderr).to.deep.equal([1, true]);
  });

  it('load nothing of replication unless --etcd is given', async () => {
    const hooks = `export const load = (url, context, next) => {
      if (/\\/space\\/replication\\//.test(url)) throw new Error('replication was loaded');
      return next(url, context);
    };`;
    const asModule = (source) => `data:text/javascript,${encodeURIComponent(source)}`;
    const guard = asModule(
      `import { register } from 'node:module'; register(${JSON.stringify(asModule(hooks))});`,
    );
    async function firstLine(...flags) {
      const program = startProgram([`--import=${guard}`, CLI, 'serve', '--port=0', ...flags]);
      return program
        .nextLine()
        .catch(String)
        .finally(() => program.stop());
    }
    expect(await firstLine()).to.match(/^listening /);
    const replicated = [`--etcd=http://127.0.0.1:${port}`, '--partition=0', '--partitions=1'];
    expect(await firstLine(...replicated)).to.include('replication was loaded');
  });
});
