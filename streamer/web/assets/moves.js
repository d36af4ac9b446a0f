// Marks for the items whose tier changed since the previous regular update.

// Each item's move, by name. On a board's first update all are new, which is no news.
function movesOf({ tier_changes, items }) {
  if (!tier_changes.since_event) return new Map();
  const moves = new Map(tier_changes.items.map((move) => [move.item, move]));
  // Where the placed items of each old tier are now.
  const reached = new Map();
  for (const { item, tier, placed } of items) {
    const from = moves.has(item) ? moves.get(item).from : tier;
    if (placed && from) reached.set(from, (reached.get(from) ?? new Set()).add(tier));
  }
  // A tier that stayed whole and passed nobody has only a new number, because tiers split or merged.
  const keptItsPlace = ([from, tiers]) =>
    tiers.size === 1 &&
    [...reached].every(([other, theirs]) => other === from || [...theirs].every((to) => (other - from) * (to - [...tiers][0]) >= 0));
  const renumbered = new Set([...reached].filter(keptItsPlace).map(([from]) => from));
  const shown = items.filter(({ item, placed }) => moves.has(item) && (placed || !moves.get(item).from));
  return new Map(shown.map(({ item }) => [item, { ...moves.get(item), slight: renumbered.has(moves.get(item).from) }]));
}

function moveBadge(move) {
  if (!move) return null;
  if (!move.from) return element("span", "move new", "new");
  const [direction, arrow] = move.from > move.to ? ["up", "▲"] : ["down", "▼"];
  return element("span", `move ${move.slight ? "slight" : direction}`, `${arrow}${Math.abs(move.from - move.to)}`);
}
