/**
 * Whether two URLs name the same node. A URL is dialled with the path and query that were given, since a
 * proxy may serve only those, so a slash at the end is ignored here instead of being removed beforehand.
 */
export function isSameAddress(one: string, other: string): boolean {
  const [shorter, longer] = one.length < other.length ? [one, other] : [other, one];
  return longer === shorter || longer === `${shorter}/`;
}
