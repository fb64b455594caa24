/** The OpenAPI description, made from the routes that are served. */
import { ERROR_CODES } from '../../space/model/errors.js';
import { HTTP_CODES } from './answer.js';
import { type Route, type Schema, TRANSACTION_HEADER } from './route.js';
import { FLAG, OUTCOME, TEXT, about, among, record } from './schemas.js';

const ERROR = record(
  {
    code: among(...ERROR_CODES, ...HTTP_CODES),
    message: about('For people. Programs branch on the code.', TEXT),
    retryable: about('Nothing was applied, and the same call or transaction may succeed if run again.', FLAG),
    status: about('With TRANSACTION_EXISTS: the state of the transaction that has the id.', OUTCOME),
  },
  ['code', 'message', 'retryable'],
);

const asJson = (schema: Schema): object => ({ 'application/json': { schema } });

export function describeApi(routes: readonly Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) (paths[route.path] ??= {})[route.method.toLowerCase()] = operation(route);
  return {
    openapi: '3.1.0',
    info: {
      title: 'Tuplegrid',
      version: '1',
      description: 'Any node serves the whole space. All times are milliseconds.',
    },
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer', description: 'If the node has a token.' } },
      responses: { Error: { description: 'The call failed.', content: asJson(ERROR) } },
    },
  };
}

function operation(route: Route): object {
  const { name, summary, path, needs, transaction, takes, required = [], gives, otherStatus } = route;
  const pathParam = /\{(\w+)\}/.exec(path)?.[1];
  const content = typeof gives === 'string' ? { [gives]: {} } : asJson(record(gives));
  return {
    operationId: name,
    summary,
    ...(needs === 'full' && { description: 'A read-only token is refused.' }),
    security: needs === 'nothing' ? [] : [{ token: [] }, {}],
    parameters: [
      pathParam && { name: pathParam, in: 'path', required: true, schema: TEXT },
      transaction && {
        name: TRANSACTION_HEADER,
        in: 'header',
        description: 'The secret that begin gave, on this node.',
        required: transaction === 'required',
        schema: TEXT,
      },
    ].filter(Boolean),
    requestBody: takes && {
      required: required.length > 0,
      content: asJson({ ...record(takes, [...required]), additionalProperties: false }),
    },
    responses: {
      200: { description: 'Done.', content },
      ...(otherStatus && { [otherStatus]: { description: 'Not now; the answer says why.', content } }),
      default: { $ref: '#/components/responses/Error' },
    },
  };
}
