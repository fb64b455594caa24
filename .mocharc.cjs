// `npm test` runs all that `test:processes` and `test:services` don't.
const processes = require('./test/processes.mocharc.json');

module.exports = {
  ...processes,
  spec: ['test/**/*.test.js'],
  ignore: [...processes.spec, 'test/services/**'],
};
