// What a real etcd can't be made to do. The rest is in test/services/replication.
import { once } from 'node:events';
import { createServer } from 'node:http2';
import { expect } from 'chai';
import { EtcdRegistry } from '../../dist/space/replication/etcd/etcd-registry.js';
import { Fields, field } from '../../dist/space/replication/etcd/protobuf.js';
import { owning } from '../support/concurrently.js';

/** The URL of a member that answers each stream as `serve` says. */
async function startMember(own, serve) {
  const server = createServer().on('stream', (stream, headers) =>
    serve(stream.on('error', () => {}).resume(), headers),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  own({ stop: () => new Promise((resolve) => server.close(resolve)) });
  return `http://127.0.0.1:${server.address().port}`;
}

async function registryOn(own, serve, { login, members = 1 } = {}) {
  const endpoints = [];
  while (endpoints.length < members) endpoints.push(await startMember(own, serve));
  return own(new EtcdRegistry({ endpoints, cluster: 'test', login, tls: {} }));
}

function answer(stream, body, length = body.length) {
  stream.respond({ ':status': 200 }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  stream.end(Buffer.concat([Uint8Array.of(0, 0, 0, 0, length), body]));
}

const refuse = (stream, status, message) =>
  stream.respond({ ':status': 200, 'grpc-status': status, 'grpc-message': message }, { endStream: true });

describe("etcd's client", () => {
  for (const [reason, serve] of Object.entries({
    'no answer in 700 ms': () => {},
    'it answered with HTTP status 502': (stream) => stream.respond({ ':status': 502 }, { endStream: true }),
    'the connection was closed': (stream) => stream.respond({ ':status': 200 }, { endStream: true }),
    'its answer is malformed': (stream) => answer(stream, Uint8Array.of(0x0a, 0x7f)),
    '100% full': (stream) => refuse(stream, 8, '100%25 full'),
  })) {
    it(`fails a swap with "${reason}", and doesn't send it again`, () =>
      owning(async (own) => {
        let calls = 0;
        const registry = await registryOn(own, (stream) => (calls++, serve(stream)));
        const error = await registry.swap('key', 0, 'value').catch((thrown) => thrown);
        expect([error.reason, calls]).to.deep.equal([reason, 1]);
      }));
  }

  for (const [status, message, tried] of [
    [9, 'etcdserver: rpc not supported for learner', 2],
    [8, 'etcdserver: too many requests', 2],
    [8, 'etcdserver: mvcc: database space exceeded', 1],
  ]) {
    it(`${tried > 1 ? 'turns to another member' : 'stays with its member'} after "${message}"`, () =>
      owning(async (own) => {
        const members = new Set();
        const serve = (stream, headers) => (
          members.add(headers[':authority']),
          refuse(stream, status, message)
        );
        const registry = await registryOn(own, serve, { members: 2 });
        for (let count = 0; count < 2; count++) await registry.grantLease(2000).catch(() => {});
        expect(members.size).to.equal(tried);
      }));
  }

  it('says plainly that a member has hung up between two calls', () =>
    owning(async (own) => {
      let session;
      const registry = await registryOn(
        own,
        (stream) => (({ session } = stream), answer(stream, field(2, 1n))),
      );
      await registry.grantLease(2000);
      await new Promise((resolve) => session.close(resolve));
      const error = await registry.grantLease(2000).catch((thrown) => thrown);
      expect(error.reason).to.equal('the connection was closed');
    }));

  it('logs in again when its token has expired', () =>
    owning(async (own) => {
      let logins = 0;
      const serve = (stream, { ':path': path, token }) => {
        if (path.endsWith('Authenticate')) answer(stream, field(2, `token ${++logins}`));
        else if (token === 'token 1') refuse(stream, 16, 'etcdserver: invalid auth token');
        else answer(stream, field(2, 2n ** 63n - 1n));
      };
      const registry = await registryOn(own, serve, { login: { user: 'user', password: 'word' } });
      const leases = await Promise.all([registry.grantLease(2000), registry.grantLease(2000)]);
      expect([leases, logins]).to.deep.equal([['9223372036854775807', '9223372036854775807'], 2]);
    }));

  it('reads negative numbers, and passes over fields that it does not know', () => {
    const fixedWidth = Uint8Array.of(0x4d, 1, 2, 3, 4);
    const fields = new Fields(Buffer.concat([field(3, -1n), fixedWidth, field(200, 'é')]));
    expect([fields.integer(3), fields.text(200), fields.integer(4)]).to.deep.equal([-1n, 'é', 0n]);
  });
});
