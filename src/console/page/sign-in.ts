/** Asking for a token. It is kept in the tab's own storage, and goes nowhere but into a request's header. */
import { type Api, messageOf } from './api.js';
import { byId, setText } from './dom.js';

const KEY = 'tuplegrid-token';

/** A browser may be set to deny storage. Then a token lasts until the page is reloaded. */
function withStorage<R>(use: (storage: Storage) => R): R | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

export const rememberedToken = (): string | undefined =>
  withStorage((storage) => storage.getItem(KEY)) ?? undefined;

export const forgetToken = (): void => withStorage((storage) => storage.removeItem(KEY));

/** Shows the sign-in form, and resolves when `api` has a token that the node accepts. */
export function signIn(api: Api): Promise<void> {
  const [form, input, problem] = [byId('sign-in'), byId<HTMLInputElement>('token'), byId('sign-in-problem')];
  setText(problem, api.token === undefined ? '' : 'The node no longer accepts the token that was given.');
  forgetToken();
  form.hidden = false;
  input.focus();

  async function attempt(token: string): Promise<void> {
    if (!/^[!-~]+$/.test(token))
      throw new Error('A token has only printable ASCII characters, and no spaces.');
    api.token = token;
    await api.cluster();
    withStorage((storage) => storage.setItem(KEY, token));
    [form.hidden, input.value] = [true, ''];
  }

  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      setText(problem, '');
      attempt(input.value.trim()).then(resolve, (error: unknown) => {
        setText(problem, messageOf(error));
        input.select();
      });
    };
  });
}
