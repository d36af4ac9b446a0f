// Items' rows, with each score and its interval drawn on an axis that the rows share.

const [PLACED, WAITING, IDLE] = [0, 1, 2];
const SCORE_STEPS = [1, 10, 100, 1000, 10_000].flatMap((times) => [1, 2, 5].map((step) => step * times));

const hueOf = (tier, { tier_count }) => 265 - (225 * Math.min(tier - 1, tier_count - 1)) / Math.max(tier_count - 1, 3);

function hued(hue, made) {
  made.style.setProperty("--hue", hue);
  return made;
}

// Where each score lies along a track, as a percentage.
function scoreScale([low, highest]) {
  const high = Math.max(highest, low + 1);
  const step = SCORE_STEPS.find((each) => (high - low) / each <= 5.5) ?? high - low;
  const ticks = [];
  for (let tick = Math.ceil(low / step) * step; tick <= high; tick += step) ticks.push(tick);
  const at = (score) => (100 * (score - low)) / (high - low);
  const mark = (className, score, ...text) => {
    const made = element("span", className, ...text);
    made.style.left = `${at(score)}%`;
    return made;
  };
  return { ticks, at, mark };
}

function plotColumn(ends) {
  const { ticks, at, mark } = scoreScale(ends);
  const labels = element("div", "ticks", ...ticks.map((tick) => mark("", tick, points(tick))));
  const content = ({ score, score_low, score_high }) => {
    const bar = mark("bar", score_low);
    bar.style.width = `${at(score_high) - at(score_low)}%`;
    return element("div", "track", ...ticks.map((tick) => mark("grid", tick)), bar, mark("at", score));
  };
  labels.ariaHidden = true;
  return { title: element("div", "", element("span", "unseen", "Score and interval, drawn"), labels), className: "plot", content };
}

function movementOf({ movement }, { moved_since }) {
  if (movement === null) return moved_since === null ? { sign: "", words: "" } : { tone: "new", sign: "new", words: "new" };
  if (!movement) return { sign: "–", words: "no change" };
  const [tone, arrow] = movement > 0 ? ["up", "▲"] : ["down", "▼"];
  return { tone, sign: arrow + number(Math.abs(movement)), words: `${tone} ${counted(Math.abs(movement), "place")}` };
}

const movedSince = ({ moved_since, moved_since_ts }) => `since event ${number(moved_since)}${moved_since_ts ? ` (${moment(moved_since_ts)})` : ""}`;
const picture = (sign, words) => Object.assign(element("span", "", sign), words && { role: "img", ariaLabel: words, title: words });

// Without the `ends` of an axis nothing is drawn, since bars in line with another group's would invite a comparison.
function itemColumns(heading, ends, ranked) {
  const interval = (row) => pointSpan(row.score_low, row.score_high);
  const ifPlaced = (content) => (row) => (row.section === PLACED ? content(row) : "");
  const who = (row) => [itemLink(heading.board, row.item), element("small", "", `${interval(row)} · ${tally(row.comparisons)} compared`)];
  const move = (row) => movementOf(row, heading);
  return [
    ranked && { title: "Rank", className: "place", sort: "rank", content: ifPlaced((row) => number(row.rank)) },
    { title: "Item", className: "who", sort: "item", content: who },
    { title: "Score", className: "score", sort: "-score", content: (row) => points(row.score), tone: (row) => (row.ranked_above ? "outranks" : "") },
    ends && plotColumn(ends),
    { title: "95% interval", className: "interval", content: interval },
    ranked && !showsCurrent(heading) && { title: "Could rank", className: "range", content: ifPlaced((row) => span(row.rank_low, row.rank_high)) },
    { title: "Comparisons", className: "count", sort: "-comparisons", content: (row) => tally(row.comparisons) },
    ranked && heading.moved_since !== null && {
      title: "Move",
      className: "move",
      sort: "-movement",
      content: ifPlaced((row) => picture(move(row).sign, move(row).words)),
      tone: (row) => move(row).tone,
    },
  ].filter(Boolean);
}

function runsOf(rows, keyOf) {
  const runs = [];
  for (const row of rows) {
    if (runs.length && keyOf(runs.at(-1)[0]) === keyOf(row)) runs.at(-1).push(row);
    else runs.push([row]);
  }
  return runs;
}

// `bands` is "tier" or "bucket". Each run of rows in one of them is a band, which shows its number once.
function rankedTable(heading, rows, ends, bands, here) {
  const numberOf = (row) => (row.section === PLACED ? row[bands] : "–");
  const runs = runsOf(rows, numberOf);
  const firsts = new Set(runs.map(([first]) => first));
  const content = (row) => element("span", firsts.has(row) ? "" : "unseen", numberOf(row));
  const columns = [{ title: bands === "tier" ? "Tier" : "Bucket", className: "level", content }, ...itemColumns(heading, ends, true)];
  const rowOf = (row) => Object.assign(tableRow(columns, row), { className: row.status === "placed" ? "item" : "item provisional" });
  const bodies = runs.map((run) => hued(hueOf(run[0].tier, heading), element("tbody", "tier", ...run.map(rowOf))));
  return Object.assign(table("Leaderboard", columns, bodies, here, "rank"), { className: heading.items >= 1000 ? "thousands" : "" });
}
