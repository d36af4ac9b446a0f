// One item: where it stands, how it got there, and its record against each rival.

const NO_COUNTS = "This comes with the board's next update.";
const WEIGHTED = "Comparisons count by their weight, which can fade with age.";

const noSuchItem = (name) => ["There is no item ", element("b", "", nameElement(name)), " on this board."];
const isWeighted = ({ wins, ties, losses }) => ![wins, ties, losses].every(Number.isInteger);

function splitBar(parts) {
  const pieces = Object.entries(parts).filter(([, size]) => size > 0);
  const total = pieces.reduce((sum, [, size]) => sum + size, 0);
  const piece = ([className, size]) => {
    const made = element("span", className);
    made.style.flexGrow = (100 * size) / total;
    return made;
  };
  return element("div", "split", ...pieces.map(piece));
}

function drawStanding(heading, row) {
  const placed = row.section === PLACED;
  const move = movementOf(row, heading);
  const plausible = row.rank_low && `could be ${span(row.rank_low, row.rank_high)}`;
  fill(
    "item-facts",
    placed ? fact("Rank", number(row.rank), plausible) : fact("Rank", "–", row.section === IDLE ? "long idle" : "not yet placed"),
    placed ? fact("Tier", number(row.tier), row.tier_before && `was tier ${row.tier_before} at the last update`) : null,
    fact("Score", points(row.score), `95%: ${pointSpan(row.score_low, row.score_high)}`),
    fact("Comparisons", tally(row.comparisons), row.status === "provisional" && "few, so it is provisional"),
    placed && move.sign ? fact("Move", row.movement === 0 ? "none" : picture(move.sign, move.words), movedSince(heading)) : null,
  );
  const above = row.ranked_above && [
    "It stands above ",
    itemLink(heading.board, row.ranked_above.item),
    `, which has a higher score: head to head they are ${number(row.ranked_above.wins)} to ${number(row.ranked_above.losses)}.`,
  ];
  const apart = !placed && whyApart(heading, row.section);
  fill("item-notes", ...paragraphs(apart, above, categoryRanks(heading, row)));
}

function drawItemCharts(profiles, alerts, concerns, unranked) {
  const pointOf = ([events, time, score, low, high, rank]) => ({ events, time, score, low, high, rank });
  const histories = profiles.map(({ history }) => history.map(pointOf));
  const all = histories.flat().sort((a, b) => a.events - b.events);
  const over = timeline("item-axis", all);
  const lines = ({ score, low, high, rank }) => [`Score ${points(score)} (${pointSpan(low, high)})`, rank ? `Rank ${number(rank)}` : unranked];
  const each = (title, datasets) =>
    histories.flatMap((history, at) => {
      const label = profiles.length > 1 ? wrapped(printable(profiles[at].standing.item))?.[0] : title;
      return datasets(label, ["accent", "against"][at], (key) => over.series(history, key, lines));
    });
  const marks = (y) => over.alerts(alerts, y, (alert) => (concerns(alert) ? "alarm" : "quiet"));

  // The first, wide intervals may run off the chart, since they would flatten all that follows.
  const settled = histories.flatMap((history) => (history.some(({ rank }) => rank) ? history.filter(({ rank }) => rank) : history));
  const reach = settled.map(({ low, high }) => high - low).sort((a, b) => a - b)[settled.length >> 1] || 1;
  const scores = settled.map(({ score }) => score);
  const [min, max] = [Math.min(...scores) - reach, Math.max(...scores) + reach];
  const withBand = (label, tone, series) => [
    curve(label, tone, series("score")),
    ...band(profiles.length > 1 ? "" : "95% interval", tone, series("low"), series("high")),
  ];
  drawChart("scores", [...each("Score", withBand), marks(max)], { x: over.axis(), y: axis("score", { min, max, ticks: { callback: points, precision: 0 } }) });

  const ranks = all.map(({ rank }) => rank).filter(Boolean);
  const [best, worst] = ranks.length ? [Math.min(...ranks), Math.max(...ranks)] : [1, 1];
  const margin = Math.max(0.06 * (worst - best), 0.6);
  const ticks = { precision: 0, callback: (rank) => (rank >= 1 && Number.isInteger(rank) ? number(rank) : null) };
  const steps = (label, tone, series) => [{ ...curve(label, tone, series("rank")), stepped: true }];
  const y = axis("rank", { reverse: true, min: best - margin, max: worst + margin, ticks });
  drawChart("ranks", [...each("Rank", steps), marks(y.min)], { x: over.axis(), y });
}

function drawItemHistory(heading, { profiles, alerts, traced }) {
  byId("item-history").hidden = !profiles.length || !profiles.every(Boolean);
  if (byId("item-history").hidden) return;
  const concerns = (alert) => profiles.some(({ standing }) => alert.items.includes(standing.item));
  const known = profiles.every(({ history }) => history);
  byId("item-charts").hidden = byId("item-axis").hidden = !known;
  if (known) drawItemCharts(profiles, alerts, concerns, showsCurrent(heading) ? "Left off" : "Not yet placed");
  const others = alerts.some((alert) => !concerns(alert)) ? "Grey marks are alerts about other items, or the board as a whole." : "";
  fill("history-note", known ? others : `To stay small, this report has the history of only the first ${counted(traced, "item")}. The live page has every item's.`);
  fill("item-alerts", ...alerts.filter(concerns).reverse().map(alertEntry));
}

const cutShort = (cutAt) => `To stay small, this report has only the pairs that include one of the first ${counted(cutAt, "item")}. The live page has them all.`;

function drawRivals(heading, { rivals, predictor, cutAt }, here) {
  const { board, items } = heading;
  const rivalLink = ({ rival }) => link({ board, view: "compare", item: here.item, rival }, nameElement(rival));
  const countOf = (title, key) => ({ title, className: "tally", content: (row) => tally(row[key]) });
  const columns = [
    { title: "Rank", className: "place", content: ({ rank }) => (rank ? number(rank) : "–") },
    { title: "Rival", className: "who", sort: "rival", content: rivalLink },
    { title: "Met", className: "tally spare", sort: "-met", content: ({ wins, ties, losses }) => tally(wins + ties + losses) },
    countOf("Won", "wins"),
    countOf("Tied", "ties"),
    countOf("Lost", "losses"),
    { title: element("span", "unseen", "Record, drawn"), className: "shares", content: ({ wins, ties, losses }) => splitBar({ wins, ties, losses }) },
    { title: "Chance", className: "chance", sort: "-chance", content: ({ chance }) => percent(chance) },
  ];
  const empty = nothing(rivals || items < 2 ? "No rival is listed." : NO_COUNTS);
  fill("rivals", rivals?.rows.length ? ruledTable("Rivals", columns, rivals.rows, here) : empty);
  drawPager("rival-pages", here, rivals ?? { rows: [], found: 0 });
  const judged = predictor.view === CURRENT ? "the current ratings" : "all results";
  const notes = [
    rivals?.rows.length && `Chance: that it wins their next meeting, judged from ${judged}, with a tie as half a win.`,
    rivals?.rows.some(isWeighted) && WEIGHTED,
    Number.isInteger(cutAt) && cutShort(cutAt),
  ];
  fill("rivals-note", notes.filter(Boolean).join(" "));
}

function drawItem(heading, panels, here) {
  const [profile] = panels.profiles;
  fill("item-name", ...(profile ? [nameElement(here.item)] : noSuchItem(here.item)));
  byId("against").hidden = byId("item-facts").hidden = byId("item-notes").hidden = !profile;
  drawItemHistory(heading, panels);
  if (!profile) return;
  drawStanding(heading, profile.standing);
  drawRivals(heading, panels, here);
}
