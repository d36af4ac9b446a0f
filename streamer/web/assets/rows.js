// One item's row, with its score and interval drawn, and the headings above such rows.

const SCORE_STEPS = [1, 2, 5].flatMap((step) => [1, 10, 100, 1000, 10_000].map((times) => step * times)).sort((a, b) => a - b);

// Without a comma, as ratings are written.
const points = (score) => String(Math.round(score)).replace("-", "−");
const pointSpan = ([low, high]) => `${points(low)}${low < 0 ? " to " : "–"}${points(high)}`;

// Where each score lies along a track, as a percentage.
function scoreScale(items) {
  const low = items.reduce((least, each) => Math.min(least, each.score_interval[0]), Infinity);
  const high = items.reduce((most, each) => Math.max(most, each.score_interval[1]), low + 1);
  const step = SCORE_STEPS.find((each) => (high - low) / each <= 4) ?? high - low;
  const ticks = [];
  for (let tick = Math.ceil(low / step) * step; tick <= high; tick += step) ticks.push(tick);
  return { ticks, at: (score) => (100 * (score - low)) / (high - low) };
}

function placedAt(left, made) {
  made.style.left = `${left}%`;
  return made;
}

function intervalTrack({ score, score_interval: [low, high] }, scale) {
  const bar = placedAt(scale.at(low), element("span", "bar"));
  bar.style.width = `${scale.at(high) - scale.at(low)}%`;
  return element("span", "track", bar, placedAt(scale.at(score), element("span", "at")));
}

function headings(scale, ranked) {
  const ticks = scale?.ticks.map((tick) => placedAt(scale.at(tick), element("span", "", points(tick)))) ?? [];
  const row = element(
    "div",
    "headings",
    ranked ? element("span", "place", "rank") : null,
    element("span", "who"),
    element("span", "ticks", ...ticks),
    element("span", "score", "score"),
    element("span", "interval", "95%"),
    ranked ? element("span", "range", "ranks") : null,
    element("span", "count", "compared"),
  );
  // Each row says the same in its label.
  row.ariaHidden = true;
  return row;
}

function describeStanding({ placed, rank, tier, move, score, score_interval, rank_interval, comparisons, provisional, ranked_above }) {
  const was = !move ? "" : move.from ? `, was tier ${move.from}` : ", new";
  const evidence = `Score ${points(score)} (95%: ${pointSpan(score_interval)}), from ${counted(comparisons, "comparison")}.`;
  const record = ranked_above && [
    " It stands above ",
    nameElement(ranked_above.item),
    `, which has a higher score: head to head they are ${number(ranked_above.wins)} to ${number(ranked_above.losses)}.`,
  ];
  if (!placed) return [`not yet placed${was}. ${evidence}`, ...(record ?? [])];
  const ranks = `Plausible ranks: ${span(...rank_interval)}.${provisional ? " Provisional." : ""}`;
  return [`rank ${number(rank)}, tier ${tier}${was}. ${evidence} ${ranks}`, ...(record ?? [])];
}

// Without a scale nothing is drawn, since bars in line with another group's would invite a comparison.
function itemRow(standing, scale) {
  const { item, placed, rank, move, score, score_interval, rank_interval, comparisons, provisional, ranked_above } = standing;
  const row = element(
    "button",
    placed && provisional ? "item provisional" : "item",
    placed ? element("span", "place", rank) : null,
    element("span", "who", nameElement(item), moveBadge(move)),
    scale ? intervalTrack(standing, scale) : element("span", "ticks"),
    element("span", ranked_above ? "score outranks" : "score", points(score)),
    element("span", "interval", pointSpan(score_interval)),
    placed ? element("span", "range", span(...rank_interval)) : null,
    element("span", "count", comparisons < 1e6 ? number(comparisons) : ROUGH.format(comparisons)),
  );
  row.value = item;
  row.title = row.ariaLabel = element("span", "", printable(item), ": ", ...describeStanding(standing)).textContent;
  return row;
}
