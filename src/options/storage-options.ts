import { SpaceError } from '../../space/model/errors.js';
import { choice, rule } from '../../space/model/options.js';

export interface StorageOptions {
  /** A directory to keep the data in, made if need be. Without it, the data is in memory only. */
  readonly data?: string;
  /** `always` (default) acknowledges a change after it is synced. With `interval`, a loss of power can cost the last second. */
  readonly sync?: 'always' | 'interval';
}

export const STORAGE_OPTIONS = {
  data: rule(
    'the path of a directory',
    (path) => typeof path === 'string' && path !== '' && !path.includes('\0'),
  ),
  sync: choice('always', 'interval'),
};

export function syncModeOf(call: string, { data, sync }: StorageOptions): 'always' | 'interval' {
  if (data === undefined && sync !== undefined)
    throw new SpaceError('INVALID_ARGUMENT', `${call}: sync needs data, a directory to sync.`);
  return sync ?? 'always';
}
