// The paper's view of a board: its figures, distortion over time, the buckets and the voters.

let riskWanted = null;

function drawDistortion(view, heading) {
  const all = view.history.map(([events, time, distortion, low, high, risk]) => ({ events, time, distortion, low, high, risk }));
  const over = timeline("axis", all);
  const lines = ({ distortion, low, high, risk }) => [`Distortion ${number(distortion)} (${span(low, high)})`, `Median risk ${number(risk)}`];
  const series = (key) => over.series(all, key, lines);
  const highest = (key) => Math.max(...all.map((point) => point[key]));
  // Unless asked for, a far larger risk is left out, since it would flatten the distortion.
  const withRisk = riskWanted ?? highest("risk") <= 2 * highest("distortion");
  const top = 1.15 * Math.max(highest("high"), highest("distortion"), withRisk ? highest("risk") : 0) || 1;
  const toggleRisk = (_, entry) => {
    if (entry.text !== "Median risk") return;
    riskWanted = !withRisk;
    drawDistortion(view, heading);
  };
  drawChart(
    "history",
    [
      { ...curve("Distortion", "accent", series("distortion")), clip: false },
      ...band("Interval", "accent", series("low"), series("high")),
      line("Median risk", "quiet", series("risk"), { borderWidth: 1.5, borderDash: [4, 3], hidden: !withRisk }),
      over.alerts(view.alerts, top),
    ],
    { x: over.axis(), y: axis("pairs", { min: 0, max: top }) },
    toggleRisk,
  );
  byId("alerts").hidden = !view.alerts.length;
  fill("alert-count", counted(heading.alert_count, "alert"), heading.alert_count > view.alerts.length ? `, the last ${view.alerts.length} listed` : "");
  fill("alert-list", ...view.alerts.map(alertEntry).reverse());
}

function drawFigures({ buckets, tiers, distortion_interval, risk, lower_bound, optimal, pairs_seen }, heading) {
  fill(
    "facts",
    fact("Buckets", number(buckets.count), `log10 dimension ${number(buckets.log10_dimension)}`),
    fact("Distortion", rough(buckets.distortion), distortion_interval.map(rough).join("–")),
    fact("Tiers", number(heading.tier_count), `distortion ${rough(tiers.distortion)}`),
    fact("Median risk", rough(risk), optimal ? "proved optimal" : `within ${rough(risk - lower_bound)} of optimal`),
    fact("Pairs seen", percent(pairs_seen), counted(heading.comparisons, "comparison")),
  );
}

function drawBuckets({ first_buckets }, { board, lists }) {
  const entry = ({ number: label, size, first_names }) => {
    const more = size > first_names.length ? ` and ${number(size - first_names.length)} more` : "";
    return element("li", "", element("b", "", label), element("span", "", ...joined(first_names.map((name) => itemLink(board, name)), ", "), more));
  };
  const whole = link({ board, bands: "buckets", list: lists.counted_name && ALL_TIME }, "The leaderboard in buckets");
  fill("buckets", ...(first_buckets.length ? [element("ol", "", ...first_buckets.map(entry)), whole] : [nothing("No item is placed yet.")]));
}

function drawVoters({ voters }) {
  byId("voting").hidden = !voters?.busiest.length;
  if (byId("voting").hidden) return;
  const share = (title, key, className = "chance") => ({ title, className, content: (row) => percent(row[key]) });
  const listOf = (title, rows) => {
    const columns = [
      { title, className: "who", content: ({ voter }) => nameElement(voter) },
      { title: "Votes", className: "tally", content: ({ votes }) => tally(votes) },
      share("Of all", "share", "chance spare"),
      share("Weight kept", "weight_kept", "chance spare"),
      share("Agrees", "agreement"),
      share("Usual", "expected_agreement"),
    ];
    return rows.length ? ruledTable(title, columns, rows) : null;
  };
  const words = `${counted(voters.count, "voter")}, each shown by a hash. A voter agrees when their vote goes to the favourite.`;
  fill("voters", element("p", "quiet", words), listOf("Far from the rest", voters.unusual), listOf("Busiest", voters.busiest));
}

function drawDiagnostics(heading, view) {
  drawFigures(view, heading);
  drawDistortion(view, heading);
  drawBuckets(view, heading);
  drawVoters(view);
  for (const each of document.querySelectorAll(".drawing, #pairs .head > :not(h2)")) each.hidden = !view.matrix;
  for (const each of document.querySelectorAll(".missing")) {
    each.hidden = Boolean(view.matrix);
    each.textContent = heading.items < 2 ? "There is no pair to show." : NO_COUNTS;
  }
  if (!view.matrix) return;
  drawMatrix(view, heading);
  drawFrontier(view);
}
