// The heading: which board, as of when, its main figures and its latest alert.

function fact(title, value, note) {
  return element("div", "", element("dt", "", title), element("dd", "", value, element("small", "", note)));
}

function drawFacts(view) {
  const { summary, update, alerts } = view;
  const { events, ts } = update ?? summary;
  document.title = `${printable(summary.board)} · bumerank-streamer`;
  byId("name").replaceChildren(nameElement(summary.board));
  byId("as-of").textContent = `after ${counted(events, "event")}${ts ? `, ${moment(ts)}` : ""}`;
  byId("facts").replaceChildren(...(update ? factsOf(view) : []));

  const alert = alerts.at(-1);
  byId("latest-alert").hidden = !alert;
  if (alert) {
    const title = element("b", "", `Drift alert at event ${number(alert.events)}. `);
    byId("latest-alert").replaceChildren(title, alert.message);
  }
}

function factsOf(view) {
  const { median, buckets, tiers, coverage } = view.update;
  const apart = median.order.length - view.listing.placed.length;
  const [tierCount, bucketCount] = [tiers, buckets].map(({ order }) => placedIn(view, order).length);
  const proof = median.optimal ? "proved optimal" : `within ${number(median.risk - median.lower_bound)} of optimal`;
  return [
    fact("Items", number(median.order.length), apart ? `${number(apart)} not yet placed` : "all placed"),
    fact("Tiers", number(tierCount) + (tiers.capped && tierCount ? ", capped" : ""), counted(bucketCount, "bucket")),
    fact("Distortion", number(buckets.distortion), span(...buckets.distortion_interval)),
    fact("Median risk", number(median.risk), proof),
    fact("Pairs seen", percent(coverage.pairs_seen), counted(coverage.comparisons, "comparison")),
  ];
}
