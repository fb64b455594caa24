// `npm test` runs all that `test:processes`, `test:seeded` and `test:services` don't.
const processes = require('./test/processes.mocharc.json');
const seeded = require('./test/seeded.mocharc.json');

module.exports = {
  ...processes,
  spec: ['test/**/*.test.js'],
  ignore: [...processes.spec, ...seeded.spec, 'test/services/**'],
};
