/**
 * A node's URL is dialled with the path and query that were given, since a proxy may serve just those. When URLs are
 * compared, a slash at the end makes no difference.
 */
export function isSameAddress(one: string, other: string): boolean {
  const [shorter, longer] = one.length < other.length ? [one, other] : [other, one];
  return longer === shorter || longer === `${shorter}/`;
}
