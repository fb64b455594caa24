import { checkUrl } from '../../client/connections/discovery.js';
import { isSameAddress } from '../../space/model/address.js';
import { SpaceError, show } from '../../space/model/errors.js';
import type { Limits } from '../../space/model/limits.js';
import { NAME, OBJECT, TIMEOUT, checkOptions, rule, wholeNumber } from '../../space/model/options.js';
import { SLOTS } from '../../space/model/routing.js';
import { ACCESS_OPTIONS, type AccessOptions } from '../options/access-options.js';
import { STORAGE_OPTIONS, type StorageOptions, syncModeOf } from '../options/storage-options.js';

export interface ServeOptions extends StorageOptions, AccessOptions {
  readonly limits?: Partial<Limits>;
  /** The address to listen on; 127.0.0.1 by default. */
  readonly host?: string;
  /**
   * The port to listen on, where 0 picks a free one. By default it is that of this node's URL in `peers`, or
   * 7420.
   */
  readonly port?: number;
  /** The partition that this node holds, from 0. */
  readonly partition?: number;
  /** For a fixed cluster: the URL of every node, in order, this one too. */
  readonly peers?: readonly string[];
  /** For a replicated cluster: the client URLs of etcd's members. */
  readonly etcd?: readonly string[];
  /** How many partitions the replicated cluster has. */
  readonly partitions?: number;
  /** The replicated cluster's name in etcd; `default` by default. */
  readonly cluster?: string;
  /** The URL at which other nodes and clients reach this one, if it isn't the one that it listens on. */
  readonly advertise?: string;
  /** While fewer copies than this are in sync, the primary's own included, changes are refused; 1 by default. */
  readonly minCopies?: number;
  readonly etcdUser?: string;
  readonly etcdPassword?: string;
  /** PEM files: the authority that signed etcd's certificate, and a client certificate with its key. */
  readonly etcdCa?: string;
  readonly etcdCert?: string;
  readonly etcdKey?: string;
  /** How long the calls of the server's `space` wait for locks, unless they are given a `timeout`. */
  readonly lockTimeout?: number;
}

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 7420;

const URLS = rule(
  `a list of 1 to ${SLOTS} URLs`,
  (urls) => Array.isArray(urls) && urls.length > 0 && urls.length <= SLOTS,
);
const TEXT = rule('a string that is not empty', (text) => typeof text === 'string' && text !== '');

const REPLICATION_OPTIONS = {
  partitions: wholeNumber(1, SLOTS),
  cluster: rule(
    '1 to 64 letters, digits, _, . or -',
    (name) => typeof name === 'string' && /^[\w.-]{1,64}$/.test(name),
  ),
  advertise: TEXT,
  minCopies: wholeNumber(1, 64),
  etcdUser: TEXT,
  etcdPassword: TEXT,
  etcdCa: TEXT,
  etcdCert: TEXT,
  etcdKey: TEXT,
};

const OPTIONS = {
  ...STORAGE_OPTIONS,
  ...ACCESS_OPTIONS,
  limits: OBJECT,
  ...REPLICATION_OPTIONS,
  host: NAME,
  port: wholeNumber(0, 65535),
  partition: wholeNumber(0, SLOTS - 1),
  peers: URLS,
  etcd: URLS,
  lockTimeout: TIMEOUT,
};

const refuse = (reason: string): SpaceError => new SpaceError('INVALID_ARGUMENT', `serve: ${reason}.`);

/** Checks the options, and returns them with their URLs in the standard spelling. */
export function checkServeOptions(options: ServeOptions): ServeOptions {
  checkOptions('serve', options, OPTIONS);
  syncModeOf('serve', options);
  return options.etcd ? checkReplicated(options) : checkFixed(options);
}

function checkFixed(options: ServeOptions): ServeOptions {
  const { partition, peers } = options;
  const stray = Object.keys(REPLICATION_OPTIONS).find(
    (name) => options[name as keyof ServeOptions] !== undefined,
  );
  if (stray) throw refuse(`${stray} is for a replicated cluster, so it needs etcd`);
  if (peers === undefined) {
    if (partition !== undefined) throw refuse("partition needs peers, the list of every node's URL, or etcd");
    return options;
  }
  const urls = Array.from(peers, (url) => checkUrl('serve: peers', url));
  if (partition === undefined) throw refuse("peers needs partition, this node's place in the list");
  if (partition >= urls.length)
    throw refuse(`partition is ${partition}, but peers has only the places 0 to ${urls.length - 1}`);
  const repeated = urls.find((url, at) => urls.findIndex((other) => isSameAddress(url, other)) < at);
  if (repeated) throw refuse(`peers has ${repeated} twice`);
  return { ...options, peers: urls };
}

function checkReplicated(options: ServeOptions): ServeOptions {
  const { partition, partitions, peers, advertise, host, etcdUser, etcdPassword, etcdCa, etcdCert, etcdKey } =
    options;
  if (peers) throw refuse('give peers for a fixed cluster or etcd for a replicated one, not both');
  if (partition === undefined || partitions === undefined)
    throw refuse('etcd needs partition and partitions');
  if (partition >= partitions)
    throw refuse(
      `partition is ${partition}, but ${partitions} partitions have only the places 0 to ${partitions - 1}`,
    );
  if (advertise === undefined && (host === '0.0.0.0' || host === '::'))
    throw refuse(`others can't reach ${host}, so give advertise too`);
  if ((etcdUser === undefined) !== (etcdPassword === undefined))
    throw refuse('etcdUser and etcdPassword go together');
  if ((etcdCert === undefined) !== (etcdKey === undefined)) throw refuse('etcdCert and etcdKey go together');
  if (etcdCert !== undefined && etcdCa === undefined) throw refuse('etcdCert needs etcdCa');
  const etcd = Array.from(options.etcd!, checkEndpoint);
  if (etcdCa !== undefined && etcd.some((url) => !url.startsWith('https:')))
    throw refuse('with etcdCa, the etcd URLs must be https');
  return {
    ...options,
    etcd,
    ...(advertise !== undefined && { advertise: checkUrl('serve: advertise', advertise) }),
  };
}

function checkEndpoint(given: unknown): string {
  const url = typeof given === 'string' && URL.canParse(given) ? new URL(given) : undefined;
  if (url?.username || url?.password)
    throw refuse('give the etcd user and password as etcdUser and etcdPassword, not in a URL');
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
    throw refuse(`etcd: ${show(given)} is not a URL like "http://127.0.0.1:2379"`);
  return `${url.protocol}//${url.hostname}:${url.port || (url.protocol === 'https:' ? 443 : 80)}`;
}
