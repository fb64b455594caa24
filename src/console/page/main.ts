/** The console: asks the node how things stand, once a second while the page is in view. */
import { Api, ApiError, messageOf } from './api.js';
import { ClusterView, showHealth } from './cluster-view.js';
import { byId, setText } from './dom.js';
import { QueryView } from './query-view.js';
import { forgetToken, rememberedToken, signIn } from './sign-in.js';
import { TransactionsView } from './transactions-view.js';
import { TypesView } from './types-view.js';

const REFRESH_MS = 1000;

const api = new Api();
const clusterView = new ClusterView();
const queryView = new QueryView(api);
const typesView = new TypesView((name) => queryView.browse(name));
const transactionsView = new TransactionsView(api);
const panels = byId('panels');
let mayAbort = false;

/** Makes a function that starts `refresh`, unless that is still running. A slow panel then holds up no other. */
function oneAtATime(refresh: () => Promise<void>, fail: (problem: string) => void): () => void {
  let running = false;
  return () => {
    if (running) return;
    running = true;
    void refresh()
      .catch((error: unknown) => fail(messageOf(error)))
      .finally(() => (running = false));
  };
}

const refreshTypes = oneAtATime(
  async () => {
    const types = (await api.types()).toSorted((a, b) => a.name.localeCompare(b.name));
    typesView.show(types);
    queryView.offer(types);
  },
  (problem) => typesView.fail(problem),
);

const refreshTransactions = oneAtATime(
  async () => transactionsView.show(await api.transactions(), mayAbort),
  (problem) => transactionsView.fail(problem),
);

function showOutage(text: string): void {
  setText(byId('outage'), text);
  panels.classList.toggle('stale', text !== '');
}

async function refresh(): Promise<void> {
  try {
    const askedAt = performance.now();
    const cluster = await api.cluster();
    clusterView.show(cluster, askedAt);
    mayAbort = cluster.node.access === 'full';
    showOutage('');
    [panels.hidden, byId('sign-out').hidden] = [false, api.token === undefined];
    refreshTypes();
    refreshTransactions();
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) return askForToken();
    const silent = error instanceof ApiError && error.status === 0;
    showHealth(silent ? 'Node unreachable' : 'Node unavailable', 'bad');
    showOutage(`${messageOf(error)} ${panels.hidden ? '' : 'What is shown is out of date. '}Trying again.`);
  }
}

async function askForToken(): Promise<void> {
  showOutage('');
  showHealth('Token needed', '');
  for (const id of ['panels', 'sign-out', 'read-only']) byId(id).hidden = true;
  await signIn(api);
  await refresh();
}

api.token = rememberedToken();
// Reloading also drops all that was read with the token.
byId('sign-out').onclick = () => (forgetToken(), location.reload());
for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
