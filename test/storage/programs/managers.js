// Runs several managers, so that one kill catches each at another step, and prints their URLs.
import { errorLogger } from '../../../dist/src/platform/logging.js';
import { startManager } from '../../../dist/src/manager/manager.js';

const { urls, count } = JSON.parse(process.argv[2]);
const start = () => startManager({ urls, host: '127.0.0.1', port: 0, logger: errorLogger });
console.log(JSON.stringify((await Promise.all(Array.from({ length: count }, start))).map(({ url }) => url)));
