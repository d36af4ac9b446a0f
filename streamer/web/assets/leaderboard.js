// The leaderboard: the placed items in tiers, the others apart, and how to read it.

// Any other section is a group that never met the rest.
const APART = {
  [WAITING]: { label: "Too few comparisons", className: "waiting" },
  [IDLE]: { label: "Long idle", className: "idle" },
};

function whyApart({ remarks }, section) {
  if (section === IDLE) return "Idle for long, by this board's own pace, so there is no place on the list of today.";
  return section === WAITING ? remarks.waiting : remarks.groups;
}

const apartTitle = (heading) => (heading.idle ? "Left off" : "Not yet placed");

function apartTable(heading, rows, here) {
  const [{ section, section_size }] = rows;
  const columns = itemColumns(heading, heading.scales[section], false);
  const label = APART[section]?.label ?? `A group of ${number(section_size)}`;
  if (section !== WAITING) columns[0].title = label;
  const made = ruledTable(label, columns, rows, here, "rank");
  made.classList.add("unplaced", APART[section]?.className ?? "group");
  for (const row of made.tBodies[0].rows) row.className = "item";
  return made;
}

function drawApart(heading, rows, here) {
  const runs = runsOf(rows, (row) => row.section);
  const firstGroup = runs.find(([row]) => row.section > IDLE);
  const reason = (run) => (run === firstGroup || run[0].section in APART ? whyApart(heading, run[0].section) : "");
  fill("apart-title", apartTitle(heading));
  byId("apart").hidden = !runs.length;
  fill("sections", ...runs.flatMap((run, at) => [element("p", "quiet", reason(run)), apartTable(heading, run, at ? null : here)]));
}

function drawJumps(heading, { board, bands }) {
  const links = [];
  let start = 0;
  for (const [tier, size] of heading.tiers) {
    const made = hued(hueOf(tier, heading), link({ board, bands, start }, tier, `tier ${tier}`));
    links.push(Object.assign(made, { className: "hued", ariaLabel: `Tier ${tier}`, title: counted(size, "item") }));
    start += size;
  }
  const apart = heading.items - heading.placed;
  if (apart) links.push(link({ board, bands, start: heading.placed }, `${number(apart)} ${apartTitle(heading).toLowerCase()}`, "apart"));
  fill("jumps", ...(heading.items > ROWS_A_PAGE && heading.placed ? [element("span", "quiet", "Go to tier"), ...links] : []));
}

function drawLegend(heading, rows, bands) {
  const { placed, items, moved_since, remarks } = heading;
  const meanings = [
    placed && bands === "tier" && ["Tier", "Items that the results cannot yet tell apart share a tier."],
    placed && bands === "bucket" && ["Bucket", "Items whose order voters disagree on share a bucket."],
    items && ["Score", "On Elo's scale: 100 points ahead wins 64% of the time. The bar is the 95% interval."],
    placed && moved_since !== null && ["Move", `Places gained or lost ${movedSince(heading)}.`],
    rows.some((row) => row.status === "provisional") && ["Dashed bar", "Provisional: it rests on few comparisons."],
  ];
  fill("legend", ...meanings.filter(Boolean).map(([term, meaning]) => fact(term, meaning)));
  const starred = rows.some((row) => row.ranked_above);
  const order = remarks.order && (starred ? `* ${remarks.order} Open a starred item to see the record.` : remarks.order);
  fill("notes", ...paragraphs(order, ...remarks.notes));
}

function drawLeaderboard(heading, page, here) {
  const bands = here.bands === "buckets" && !showsCurrent(heading) ? "bucket" : "tier";
  const placed = page.rows.filter((row) => row.section === PLACED);
  const why = heading.comparisons ? "Every item is hidden or inactive." : "The window holds no comparison.";
  const empty = page.rows.length ? null : nothing(heading.items ? "No item matches." : why);
  fill("tiers", placed.length ? rankedTable(heading, placed, heading.scales[PLACED], bands, here) : empty);
  drawApart(heading, page.rows.slice(placed.length), here);
  drawJumps(heading, here);
  drawPager("item-pages", here, page);
  drawLegend(heading, page.rows, bands);
  drawCategories(heading, page.rows);
  offerDownloads(heading.board, wantedList(here));
}
