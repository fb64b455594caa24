import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { Etcd3 } from 'etcd3';
import { connect } from 'tuplegrid';
import { output, scratchFolder, tuplegrid } from '../../support/commands.js';
import { concurrently } from '../../support/concurrently.js';
import { startEtcd } from '../../support/etcd.js';
import { freePorts } from '../../support/processes.js';
import { startReplicated } from '../../support/replicated.js';
import { rejection } from '../../support/waiting.js';
import { Thing, idsIn, patient } from './scenes.js';

/** An authority, and a certificate from it that serves both etcd and its clients. */
async function makeCertificates(cwd) {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-days', '2'];
  const make = (name, ...more) =>
    output(
      'openssl',
      [
        'req',
        '-x509',
        ...key,
        '-subj',
        `/CN=${name}`,
        '-keyout',
        `${name}.key`,
        '-out',
        `${name}.pem`,
        ...more,
      ],
      { cwd },
    );
  await make('ca');
  await make(
    'peer',
    ...['-CA', 'ca.pem', '-CAkey', 'ca.key'],
    ...['-addext', 'subjectAltName=IP:127.0.0.1,DNS:etcd.test', '-addext', 'basicConstraints=CA:FALSE'],
  );
  return ['ca.pem', 'peer.pem', 'peer.key'].map((name) => join(cwd, name));
}

/** Turns etcd's users on, with one who may use the cluster's keys and has the password "open sesame". */
async function enableUsers(etcd, files, user) {
  const [rootCertificate, certChain, privateKey] = await Promise.all(files.map((file) => readFile(file)));
  const admin = new Etcd3({
    hosts: etcd.urls,
    credentials: { rootCertificate, certChain, privateKey },
    // This client would give the IP address as the server's name, which later versions of Node refuse.
    grpcOptions: { 'grpc.ssl_target_name_override': 'etcd.test' },
  });
  try {
    await (await admin.user('root').create('for the test')).addRole(await admin.role('root').create());
    const role = await admin.role('grid').create();
    await role.grant({ permission: 'Readwrite', range: admin.range({ prefix: '/tuplegrid/' }) });
    await (await admin.user(user).create('open sesame')).addRole(role);
    await admin.auth.authEnable();
  } finally {
    admin.close();
  }
}

async function expectFailover(own, cluster) {
  const space = own(await patient(cluster));
  await space.write(Thing, { id: 'last' });
  await (await cluster.settled()).primary.stop('SIGKILL');
  expect(await idsIn(space)).to.include('last');
}

async function expectRefusal(args, text, env) {
  const { status, stdout, stderr } = await tuplegrid(args, { env });
  expect([status, stdout], stderr).to.deep.equal([1, '']);
  expect(stderr).to.include(text);
  return stderr;
}

const put = (space, id) => space.transaction((tx) => tx.write(Thing, { id }));

/** The flags with which etcd serves TLS, and asks its clients for certificates. */
const tlsFlags = (ca, cert, key) => [
  `--cert-file=${cert}`,
  `--key-file=${key}`,
  `--trusted-ca-file=${ca}`,
  '--client-cert-auth',
];

describe('a cluster and its etcd', () =>
  concurrently(
    {
      async 'go on through a compaction, and the restart of each member'(own) {
        const etcd = own(await startEtcd({ members: 3 }));
        const cluster = own(await startReplicated(etcd));
        const space = own(await patient(cluster));
        const client = own(new Etcd3({ hosts: etcd.urls }));
        const { header } = await client.put('/unrelated').value('');
        await client.kv.compact({ revision: header.revision, physical: true });
        for (const [at, member] of etcd.members.entries()) {
          await member.stop();
          await put(space, at);
          if (at < 2) await member.start();
        }
        expect(await idsIn(space)).to.have.members([0, 1, 2]);
        await expectFailover(own, cluster);
      },

      async 'serve nothing without a quorum, say why, and lose nothing'(own) {
        const etcd = own(await startEtcd({ members: 3 }));
        const cluster = own(await startReplicated(etcd));
        const { primary } = await cluster.settled();
        const space = own(await patient(cluster));
        await put(space, 1);
        await Promise.all(etcd.members.slice(1).map((member) => member.stop()));
        await primary.logs('is no longer the primary');
        const hasty = own(await connect(cluster.urls(), { connectTimeout: 1500 }));
        for (const call of [() => idsIn(hasty), () => hasty.write(Thing, { id: 'refused' })])
          expect((await rejection(call(), 'UNAVAILABLE')).message).to.include('quorum of etcd');

        await etcd.members[0].stop();
        await Promise.all(etcd.members.map((member) => member.start()));
        await put(space, 2);
        expect(await idsIn(space)).to.have.members([1, 2]);
        await expectFailover(own, cluster);
      },

      async 'wait for an operator if etcd has lost its data'(own) {
        const etcd = own(await startEtcd());
        const cluster = own(await startReplicated(etcd));
        const { backup } = await cluster.settled();
        await put(own(await patient(cluster)), 1);
        await etcd.members[0].stop();
        await rm(join(etcd.directory, 'm0'), { recursive: true });
        await etcd.members[0].start();
        await backup.logs('etcd has no record of partition 0');
        expect(await tuplegrid(['promote', `--url=${backup.url}`, '--accept-loss'])).to.include({
          status: 0,
        });
        await cluster.settled();
        expect(await idsIn(own(await patient(cluster)))).to.deep.equal([1]);
      },

      async 'use TLS to an IP address, a client certificate and a password, and no proxy'(own) {
        const [ca, cert, key] = await makeCertificates(own(await scratchFolder()).path);
        const tls = tlsFlags(ca, cert, key);
        const etcd = own(await startEtcd({ scheme: 'https', flags: [...tls, '--bcrypt-cost=4'] }));
        await enableUsers(etcd, [ca, cert, key], 'grid');

        const flags = [`--etcd-ca=${ca}`, `--etcd-cert=${cert}`, `--etcd-key=${key}`, '--etcd-user=grid'];
        // Nothing listens at this proxy, so a node that turned to it couldn't start.
        const proxy = `http://127.0.0.1:${await freePorts(1)}`;
        const proxies = {
          http_proxy: proxy,
          https_proxy: proxy,
          grpc_proxy: proxy,
          no_proxy: '',
          no_grpc_proxy: '',
        };
        const env = { ...proxies, NODE_USE_ENV_PROXY: '1', TUPLEGRID_ETCD_PASSWORD: 'open sesame' };
        const cluster = own(await startReplicated(etcd, { flags, env }));
        expect(cluster.logs()).not.to.include('ServerName');
        const serve = ['serve', '--port=0', '--partition=0', '--partitions=1', `--etcd=${etcd.urls}`];
        const [said] = await Promise.all([
          expectRefusal([...serve, ...flags], 'authentication failed', {
            TUPLEGRID_ETCD_PASSWORD: 'open barley',
          }),
          expectRefusal(serve, 'certificate'),
        ]);
        expect(said + cluster.logs()).not.to.match(/barley|sesame/);

        // A restart makes etcd forget the tokens that it has given out.
        await etcd.members[0].stop();
        await etcd.members[0].start();
        await cluster.settled();
        await expectFailover(own, cluster);
      },

      async "log in by a client certificate's common name, with etcd's JSON gateway off"(own) {
        const [ca, cert, key] = await makeCertificates(own(await scratchFolder()).path);
        const tls = tlsFlags(ca, cert, key);
        const etcd = own(
          await startEtcd({ scheme: 'https', flags: [...tls, '--enable-grpc-gateway=false'] }),
        );
        await enableUsers(etcd, [ca, cert, key], 'peer');
        const flags = [`--etcd-ca=${ca}`, `--etcd-cert=${cert}`, `--etcd-key=${key}`];
        await expectFailover(own, own(await startReplicated(etcd, { flags })));
      },

      async 'refuse a node with another count of partitions'(own) {
        const etcd = own(await startEtcd());
        const cluster = own(await startReplicated(etcd, { copies: 1 }));
        const flags = [`--etcd=${etcd.urls}`, `--cluster=${cluster.name}`, '--partition=0', '--partitions=2'];
        await expectRefusal(['serve', '--port=0', ...flags], 'has 1 partitions, not 2');
        await put(own(await patient(cluster)), 1);
      },

      async "say so when etcd isn't there"() {
        const [port] = await freePorts(1);
        const flags = [`--etcd=http://127.0.0.1:${port}`, '--partition=0', '--partitions=1'];
        await expectRefusal(['serve', '--port=0', ...flags], `Can't reach etcd: http://127.0.0.1:${port}`);
      },
    },
    3,
  ));
