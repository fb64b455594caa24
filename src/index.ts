export * from './client.js';
export { type OpenOptions, openSpace } from './open-space.js';
export { type ServeOptions, type Server, serve } from './serve.js';
export type { Limits } from '../space/model/limits.js';
