// Takes the place of test/support/backends.js in a release's folder, so that its suites run against nodes of ours.
import { connect } from 'tuplegrid';

export * from './released-backends.js';

const { name, url, options } = JSON.parse(process.env.GIVEN_BACKEND);

export function onEveryBackend(title, suite) {
  describe(`${title}, on ${name}`, () => {
    const context = {};
    beforeEach(async () => (context.space = await connect(url, options)));
    afterEach(() => context.space.close());
    suite(context);
  });
}
