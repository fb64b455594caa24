import {
  type Filter,
  type Matcher,
  type Term,
  fixedValue,
  matcherOf,
  pathsIn,
  termsIn,
  requiredTerms,
} from '../../model/filter.js';
import type { Shape } from '../../model/shape.js';
import { type Id, isId } from '../../model/values.js';

/** A filter prepared for one type. */
export class Query {
  readonly filter: Filter;
  readonly matches: Matcher;
  readonly terms: readonly Term[];
  readonly matchesAll: boolean;
  /** The routing value that every match has. */
  readonly routing: Id | undefined;
  /** The key of the only row that can match, if the filter fixes one. */
  readonly key: Id | undefined;

  constructor(shape: Shape, filter: Filter) {
    this.filter = filter;
    this.matches = matcherOf(filter);
    this.terms = requiredTerms(filter);
    this.matchesAll = filter.operator === 'and' && filter.parts.length === 0;
    const id = fixedValue(this.terms, shape.definition.id);
    const routing = shape.routed ? fixedValue(this.terms, shape.definition.routing) : id;
    this.routing = isId(routing) ? routing : undefined;
    this.key = isId(id) && isId(routing) ? shape.key(id, routing) : undefined;
  }

  /** The paths that it tests. */
  get paths(): string[] {
    return pathsIn(this.filter);
  }

  /** About how many units of work it takes to test one entry. */
  get cost(): number {
    return 1 + (termsIn(this.filter, 'tests') >> 2);
  }
}
