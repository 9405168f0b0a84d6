export interface Edges<T> {
  readonly required: readonly T[];
  readonly optional: readonly T[];
}

interface Step<T> {
  readonly node: T;
  /** What comes before it. Optional edges that are part of a cycle are left out, and so is the rest of a required cycle. */
  readonly after: readonly T[];
  /** The members of the cycle of required edges that it is on. */
  readonly cycle: ReadonlySet<T> | undefined;
}

/** Strongly connected components, each after those that it reaches. Tarjan's algorithm, without recursion. */
function components<T>(roots: Iterable<T>, next: (node: T) => readonly T[]): Map<T, Set<T>> {
  const found = new Map<T, Set<T>>();
  const numbers = new Map<T, number>();
  const open: T[] = [];
  const path: { node: T; targets: readonly T[]; at: number; lowest: number; openAt: number }[] = [];
  const visit = (node: T): void => {
    path.push({ node, targets: next(node), at: 0, lowest: numbers.size, openAt: open.length });
    numbers.set(node, numbers.size);
    open.push(node);
  };
  for (const root of roots) {
    if (!numbers.has(root)) visit(root);
    while (path.length > 0) {
      const frame = path[path.length - 1];
      if (frame.at < frame.targets.length) {
        const target = frame.targets[frame.at++];
        const number = numbers.get(target);
        if (number === undefined) visit(target);
        else if (!found.has(target)) frame.lowest = Math.min(frame.lowest, number);
        continue;
      }
      path.pop();
      const caller = path.at(-1);
      if (caller) caller.lowest = Math.min(caller.lowest, frame.lowest);
      if (frame.lowest !== numbers.get(frame.node)) continue;
      const members = new Set(open.splice(frame.openAt));
      for (const member of members) found.set(member, members);
    }
  }
  return found;
}

/** All that `roots` reach, with each node after its dependencies. */
export function arrange<T>(roots: Iterable<T>, edgesOf: (node: T) => Edges<T>): Step<T>[] {
  const known = new Map<T, Edges<T>>();
  const edges = (node: T): Edges<T> => known.get(node) ?? (known.set(node, edgesOf(node)).get(node) as Edges<T>);
  const loose = components(roots, (node) => [...edges(node).required, ...edges(node).optional]);
  const kept = (node: T): T[] => [
    ...edges(node).required,
    ...edges(node).optional.filter((target) => !loose.get(node)?.has(target)),
  ];
  return Array.from(components(loose.keys(), kept), ([node, members]) => ({
    node,
    after: kept(node).filter((target) => !members.has(target)),
    cycle: members.size > 1 || edges(node).required.includes(node) ? members : undefined,
  }));
}

/** The shortest way from `start` back to itself, through `members`. */
export function cyclePath<T>(start: T, members: ReadonlySet<T>, next: (node: T) => readonly T[]): T[] {
  const cameFrom = new Map<T, T>();
  const frontier = [start];
  for (const node of frontier) {
    if (cameFrom.has(start)) break;
    for (const target of next(node)) {
      if (!members.has(target) || cameFrom.has(target)) continue;
      cameFrom.set(target, node);
      frontier.push(target);
    }
  }
  const path = [start];
  for (let node = cameFrom.get(start); node !== undefined && node !== start; node = cameFrom.get(node)) path.push(node);
  return [...path, start].reverse();
}

/** The order in which each node follows its dependencies and, of those that could come next, the least does. */
export function sortSteps<T>(steps: readonly Step<T>[], compare: (a: T, b: T) => number): Step<T>[] {
  const byRank = steps.toSorted((a, b) => compare(a.node, b.node));
  const followers = new Map<T, number[]>(steps.map(({ node }) => [node, []]));
  const unmet = byRank.map(({ after }, rank) => {
    for (const before of after) followers.get(before)?.push(rank);
    return after.length;
  });
  // Ranks that are ready, highest first, so that the next one is popped from the end.
  const ready = [...unmet.keys()].filter((rank) => unmet[rank] === 0).reverse();
  const order: Step<T>[] = [];
  for (let rank = ready.pop(); rank !== undefined; rank = ready.pop()) {
    const { node } = byRank[rank];
    order.push(byRank[rank]);
    const freed = (followers.get(node) ?? []).filter((follower) => --unmet[follower] === 0);
    for (const follower of freed.reverse())
      ready.splice(ready.findLastIndex((other) => other > follower) + 1, 0, follower);
  }
  return order;
}
