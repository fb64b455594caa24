import { expect } from 'chai';
import { connect, defineType } from 'tuplegrid';
import { idsOn } from '../support/backends.js';
import { makeCertificate } from '../support/certificates.js';
import { CLI, freePorts, startDaemon, startProgram } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';

const Account = defineType('Account', { id: 'id' });
const token = 'the-cluster-secret';

describe('a cluster with a token and TLS', () => {
  let certificate, urls, daemons, credentials;

  before(async () => {
    certificate = await makeCertificate();
    credentials = { token, tls: { ca: certificate.pem } };
    urls = (await freePorts(2)).map((port) => `wss://127.0.0.1:${port}`);
    const flags = [
      '--tls-cert',
      certificate.cert,
      '--tls-key',
      certificate.key,
      '--tls-ca',
      certificate.cert,
    ];
    const start = (...args) =>
      startDaemon([...args, ...flags], { env: { ...process.env, TUPLEGRID_TOKEN: token } });
    daemons = await Promise.all(
      [0, 1].map((index) => start('serve', '--partition', `${index}`, '--peers', urls.join())),
    );
    daemons.push(await start('manager', '--url', urls[0]));
  });
  after(() => Promise.all([...daemons, certificate].map((each) => each.stop())));

  it('commits through its manager, and finds a deadlock between its nodes', async () => {
    const space = await connect(urls[1], { ...credentials, manager: daemons[2].url });
    try {
      const [[a], [b]] = [idsOn(space, 0), idsOn(space, 1)];
      await space.writeMultiple(Account, [{ id: a }, { id: b }]);
      const [older, younger] = [await space.begin(), await space.begin()];
      await Promise.all([older.takeById(Account, a), younger.takeById(Account, b)]);
      const winner = older.takeById(Account, b);
      await rejection(younger.takeById(Account, a), 'DEADLOCK');
      await winner;
      await older.commit();
      expect(await space.count(Account, {})).to.equal(0);
    } finally {
      await space.close();
    }
  });

  it('is not reached without trust in its certificate, without TLS, or without the token', async () => {
    expect((await rejection(connect(urls[0], { token }), 'UNAVAILABLE')).message).to.include('self-signed');
    await rejection(connect(urls[0].replace('wss', 'ws'), { token }), 'UNAVAILABLE');
    for (const { url } of daemons)
      await rejection(connect(url, { ...credentials, token: 'a-wrong-secret' }), 'UNAUTHORIZED');
    await rejection(connect(urls[0], { token, tls: { ca: certificate.cert } }), 'INVALID_ARGUMENT');

    await until(() => daemons.every((daemon) => daemon.stderr().includes('refused a connection')));
    for (const daemon of daemons) expect(daemon.stderr()).not.to.include('secret');
  });

  it('answers the command line when that has both', async () => {
    const status = (...flags) =>
      startProgram([CLI, 'status', '--json', '--url', urls[0], '--tls-ca', certificate.cert, ...flags]);
    const [allowed, refused] = [status('--token', token), status()];
    expect(JSON.parse(await allowed.nextLine()).managers).to.deep.equal([daemons[2].url]);
    expect((await refused.exited).code).not.to.equal(0);
    expect(refused.stderr()).to.include('UNAUTHORIZED');
  });
});
