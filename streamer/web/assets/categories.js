// Each item's rank on the main board and in each category.

const MOST_CATEGORY_ROWS = 20;

function drawCategories({ board: shown, categories, category_count }, rows) {
  byId("across").hidden = !categories.length || !rows.length;
  if (byId("across").hidden) return;
  const columnOf = ({ board, label, events, view }, at) => {
    const [field, ...value] = label?.split("=") ?? [];
    const name = link({ board }, label === null ? "overall" : nameElement(value.join("=")));
    const notes = [counted(events, "event"), view === CURRENT && "current"].filter(Boolean).map((words) => element("small", "", words));
    return {
      title: element("div", "", element("small", "", nameElement(field ?? "")), name, ...notes),
      className: board === shown ? "here" : "",
      content: ({ category_ranks }) => (category_ranks[at] ? number(category_ranks[at]) : "–"),
    };
  };
  const columns = [{ title: "Item", className: "who", content: ({ item }) => itemLink(shown, item) }, ...categories.map(columnOf)];
  fill("across-table", ruledTable("Ranks across categories", columns, rows.slice(0, MOST_CATEGORY_ROWS)));
  const notes = [
    "Each item's rank. A dash: not placed there.",
    ...(categories.some(({ view }) => view === CURRENT) ? ['A column marked "current" goes by the ratings of today, and leaves off the long idle.'] : []),
    rows.length > MOST_CATEGORY_ROWS ? `These are the first ${MOST_CATEGORY_ROWS} above; find or open another to see its ranks.` : "",
    categories.length <= category_count ? `The ${categories.length - 1} busiest of ${number(category_count)} categories.` : "",
  ];
  fill("across-note", notes.join(" ").trim());
}

function categoryRanks({ categories }, { item, category_ranks }) {
  const rankIn = ({ board, label, view }, at) =>
    category_ranks[at] && link({ board, item }, [nameElement(label ?? "overall"), `${view === CURRENT ? " (current)" : ""}: ${number(category_ranks[at])}`]);
  const ranks = categories.map(rankIn).filter(Boolean);
  return ranks.length && ["Its rank in each category: ", ...joined(ranks, " · ")];
}
