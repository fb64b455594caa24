export * from './client.js';
export { type OpenOptions, openSpace } from './embedded/open-space.js';
export { type ServeOptions, type Server, serve } from './node/serve.js';
export type { Limits } from '../space/model/limits.js';
