import { messageOf } from '../../../space/model/errors.js';
import { Answer, json } from '../answer.js';
import type { Metrics } from '../metrics.js';
import { type NodeState, ROLES, readinessOf, roleOf } from '../node-state.js';
import type { Route } from '../route.js';
import { FLAG, TEXT, among, orNull } from '../schemas.js';

export function monitoringRoutes(node: () => NodeState, metrics: Metrics): Route[] {
  return [
    {
      method: 'GET',
      path: '/healthz',
      name: 'health',
      summary: 'Whether the process is alive',
      needs: 'nothing',
      gives: { alive: FLAG },
      run: () => ({ alive: true }),
    },
    {
      method: 'GET',
      path: '/readyz',
      name: 'readiness',
      summary: 'Whether this node can do its job: a primary takes changes, and a backup is in sync',
      needs: 'nothing',
      gives: { ready: FLAG, role: orNull(among(...ROLES)), reason: orNull(TEXT) },
      otherStatus: 503,
      async run(call) {
        try {
          const { ready, reason } = await readinessOf(node(), call.space);
          return json({ ready, role: roleOf(node()), reason }, ready ? 200 : 503);
        } catch (error) {
          return json({ ready: false, role: null, reason: messageOf(error) }, 503);
        }
      },
    },
    {
      method: 'GET',
      path: '/metrics',
      name: 'metrics',
      summary: "This node's figures, for Prometheus",
      needs: 'read',
      gives: 'text/plain',
      run: async () => new Answer(200, await metrics.page(node())),
    },
  ];
}
