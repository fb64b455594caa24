/** The calls that change or remove all the matches of a template, and count them: `change` and `clear`. */
import { toEdits } from '../../space/model/changes.js';
import { unexpectedCount } from '../../space/model/errors.js';
import { toFilter } from '../../space/model/template.js';
import { Change, Clear } from '../../space/protocol/data-messages.js';
import type { BodyOf, DataMessage } from '../../space/protocol/data-request.js';
import { type Plan, Route, asIs } from '../calls/plan.js';
import { gather } from '../calls/request.js';
import type { Scope } from '../calls/scope.js';
import type { AnyType } from '../types/entry-type.js';
import type { ChangeOptions } from './options.js';
import { destinationOf } from './routing.js';

export function routeChange(
  scope: Scope,
  type: AnyType,
  { template, changes }: { template: unknown; changes: unknown },
  options: ChangeOptions,
): Plan<number> {
  const body = {
    filter: toFilter(template),
    edits: toEdits(type.shape, changes),
    expect: options.expect ?? null,
  };
  return routeCounted(scope, type, Change, body);
}

export function routeClear(
  scope: Scope,
  type: AnyType,
  template: unknown,
  options: ChangeOptions,
): Plan<number> {
  return routeCounted(scope, type, Clear, { filter: toFilter(template), expect: options.expect ?? null });
}

function routeCounted<B extends BodyOf<typeof Clear>>(
  scope: Scope,
  type: AnyType,
  kind: DataMessage<B, number>,
  body: NoInfer<B>,
): Plan<number> {
  const destination = destinationOf(scope.cluster, type, body.filter);
  if (destination.partition !== undefined)
    return new Route(destination.partition, kind, body, asIs<number>, destination);
  const { all } = scope.cluster;
  const { expect } = body;
  return {
    multiRound: true,
    run(call) {
      call.scope.checkLocal(all, 'all');
      return call.atomically(async (part) => {
        // No partition knows the total, so the expectation is checked here.
        const counts = await gather(
          all.map((partition) => part.ask(partition, kind, { ...body, expect: null })),
        );
        const total = counts.reduce((sum, count) => sum + count, 0);
        if (expect !== null && total !== expect) throw unexpectedCount(type.name, expect, total);
        return total;
      });
    },
  };
}
