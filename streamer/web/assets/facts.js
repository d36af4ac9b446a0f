// The heading: which board, as of when, its main figures and its warnings.

function fact(title, value, note) {
  return element("div", "", element("dt", "", title), element("dd", "", value, element("small", "", note)));
}

function drawFacts({ summary, update, alerts }) {
  const { events, ts } = update ?? summary;
  document.title = `${printable(summary.board)} · bumerank-streamer`;
  byId("name").replaceChildren(nameElement(summary.board));
  byId("as-of").textContent = `after ${counted(events, "event")}${ts ? `, ${moment(ts)}` : ""}`;
  byId("facts").replaceChildren(...(update ? factsOf(update) : []));

  const alert = alerts.at(-1);
  byId("latest-alert").hidden = !alert;
  if (alert) {
    const title = element("b", "", `Drift alert at event ${number(alert.events)}. `);
    byId("latest-alert").replaceChildren(title, alert.message);
  }

  const groups = update?.coverage.separate_groups ?? [];
  byId("groups").hidden = !groups.length;
  if (groups.length) {
    const smallest = groups.reduce((least, group) => (group.length < least.length ? group : least));
    byId("groups").replaceChildren(
      element("b", "", `${groups.length} groups of items never met, `),
      "so the order between them is a guess. The smallest: ",
      ...smallest.slice(0, 5).flatMap((name, index) => [index ? ", " : "", nameElement(name)]),
      smallest.length > 5 ? ", …" : ".",
    );
  }
}

function factsOf({ median, buckets, tiers, items, coverage }) {
  const provisional = items.filter((each) => each.provisional).length;
  const proof = median.optimal ? "proved optimal" : `within ${number(median.risk - median.lower_bound)} of optimal`;
  return [
    fact("Items", number(median.order.length), `${provisional ? number(provisional) : "none"} provisional`),
    fact("Tiers", number(tiers.order.length), counted(buckets.order.length, "bucket")),
    fact("Distortion", number(buckets.distortion), span(...buckets.distortion_interval)),
    fact("Median risk", number(median.risk), proof),
    fact("Pairs seen", percent(coverage.pairs_seen), counted(coverage.comparisons, "comparison")),
  ];
}
