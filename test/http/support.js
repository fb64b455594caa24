// Calls to a node's HTTP port, as a program in another language would make them.
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { expect } from 'chai';
import { serve } from 'tuplegrid';
import { freePorts } from '../support/processes.js';
import { until } from '../support/waiting.js';

export const httpUrl = (url) => url.replace(/^ws/, 'http');

/** `body` is sent as JSON, unless it is text or bytes. `line` is a method and a path, as in `GET /healthz`. */
export function clientOf(url, headers = {}) {
  const send = async (line, body, more = {}) => {
    const [method, path] = line.split(' ');
    const sent = request(httpUrl(url), { method, path, headers: { ...headers, ...more } });
    sent.end(typeof body === 'object' && !ArrayBuffer.isView(body) ? JSON.stringify(body) : body);
    const [response] = await once(sent, 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    const json = text && /json/.test(response.headers['content-type']) ? JSON.parse(text) : undefined;
    return { status: response.statusCode, headers: response.headers, text, json };
  };
  const ok = async (...args) => {
    const { status, text, json } = await send(...args);
    expect(status, text).to.equal(200);
    return json;
  };
  return {
    send,
    ok,
    call: (type, operation, body) => ok(`POST /v1/types/${type}/${operation}`, body),
    with: (more) => clientOf(url, { ...headers, ...more }),
    /** Expects an error with this status and code, and gives it. */
    async refused(status, code, ...args) {
      const answer = await send(...args);
      expect([answer.status, answer.json?.code], answer.text).to.deep.equal([status, code]);
      expect(answer.json.retryable).to.be.a('boolean');
      return { ...answer.json, headers: answer.headers };
    },
    /** Gives a client that works in the transaction. */
    async begin(options) {
      const { id, secret } = await ok('POST /v1/begin', options);
      return { ...this.with({ 'tuplegrid-transaction': secret }), id, secret };
    },
    /** The value of one series, such as `entries{type="Job"}`, or undefined. */
    async metric(series) {
      const lines = (await send('GET /metrics')).text.split('\n');
      const line = lines.find((each) => each.startsWith(`tuplegrid_${series} `));
      return line && Number(line.split(' ').at(-1));
    },
    untilMetric(series, value) {
      return until(async () => (await this.metric(series)) === value, `${series} to be ${value}`);
    },
  };
}

/** Gives each test a new node in this process: `server`, and `http`, which shows its token. */
export function withNode(options = {}) {
  const context = {};
  beforeEach(async () => {
    context.server = await serve({ port: 0, ...options });
    const headers = options.token ? { authorization: `Bearer ${options.token}` } : {};
    context.http = clientOf(context.server.url, headers);
  });
  afterEach(() => context.server.close());
  return context;
}

export async function fixedCluster(partitions, options) {
  const peers = (await freePorts(partitions)).map((port) => `ws://127.0.0.1:${port}`);
  return Promise.all(peers.map((_, partition) => serve({ partition, peers, ...options })));
}

export async function rawSocket(url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

export function rawPost(path, body, headers = '') {
  const text = JSON.stringify(body);
  return `POST ${path} HTTP/1.1\r\nhost: localhost\r\n${headers}content-length: ${text.length}\r\n\r\n${text}`;
}
