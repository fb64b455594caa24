import { ProcessGroup } from '../../src/cli/local/process-group.js';
import type { Context } from '../measure/context.js';
import { freePorts } from '../processes/free-ports.js';

/** Starts a private one-member etcd, as `tuplegrid dev` does, and returns its URL. */
export async function startEtcd(context: Context): Promise<string> {
  const group = new ProcessGroup((line) => console.error(line));
  context.defer(() => group.stop());
  const clientAndPeerUrls = (await freePorts(2)).map((port) => `http://127.0.0.1:${port}`);
  const { url } = await group.start('etcd', clientAndPeerUrls, { program: './private-etcd.js' });
  return url;
}
