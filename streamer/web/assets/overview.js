// All boards, each with its leaders.

const BUSIEST_FIRST = "-events";

function drawOverview(listing, here) {
  const leaders = (row) => (row.leaders?.length ? joined(row.leaders.map(nameElement), ", ") : [row.leaders ? "none placed yet" : "open it to see"]);
  const nameOf = ({ board }) => (source.lacks(board) ? nameElement(board) : link({ board }, nameElement(board)));
  const countOf = (title, key, className = "tally") => ({ title, className, sort: `-${key}`, content: (row) => tally(row[key]) });
  const columns = [
    { title: "Board", className: "who", sort: "board", content: (row) => [nameOf(row), element("small", "", row.leaders?.length ? nameElement(`led by ${row.leaders[0]}`) : null)] },
    { title: "Leaders", className: "leaders", content: leaders },
    countOf("Items", "items"),
    countOf("Events", "events"),
    countOf("Alerts", "alerts"),
    listing.rows.some(({ ts }) => ts) && { title: "Last event", className: "when", sort: "-ts", content: ({ ts }) => (ts ? moment(ts) : "") },
  ].filter(Boolean);
  fill("boards", listing.rows.length ? ruledTable("Boards", columns, listing.rows, here, BUSIEST_FIRST) : nothing("No board matches."));
  drawPager("board-pages", here, listing);
  fill("name", "Boards");
  fill("as-of", counted(listing.total, "board"), isPartial() ? `. ${onlyTheBusiest()}` : "");
}

const isPartial = () => report && report.views.length < report.total;
const onlyTheBusiest = () => `To stay small, this report has the leaderboards of only the ${number(report.views.length)} with the most events.`;
