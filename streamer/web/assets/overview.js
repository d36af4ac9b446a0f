// All boards, each with its leaders.

const BUSIEST_FIRST = "-events";

function drawOverview(listing, here) {
  const wanted = wantedList(here);
  const isCurrent = (row) => Boolean(row.current_leaders) && (wanted || row.leading) === CURRENT;
  const leadersOf = (row) => (isCurrent(row) ? row.current_leaders : row.leaders);
  const leaders = (row) => {
    const names = leadersOf(row);
    if (!names?.length) return [names ? "none placed yet" : "open it to see"];
    return [isCurrent(row) ? element("i", "", "current: ") : null, ...joined(names.map(nameElement), ", ")];
  };
  const ledBy = (row) => (leadersOf(row)?.length ? nameElement(`${isCurrent(row) ? "now " : ""}led by ${leadersOf(row)[0]}`) : null);
  const nameOf = ({ board }) => (source.lacks(board) ? nameElement(board) : link({ board }, nameElement(board)));
  const countOf = (title, key, className = "tally") => ({ title, className, sort: `-${key}`, content: (row) => tally(row[key]) });
  const columns = [
    { title: "Board", className: "who", sort: "board", content: (row) => [nameOf(row), element("small", "", ledBy(row))] },
    { title: "Leaders", className: "leaders", content: leaders },
    countOf("Items", "items"),
    countOf("Events", "events"),
    countOf("Alerts", "alerts"),
    listing.rows.some(({ ts }) => ts) && { title: "Last event", className: "when", sort: "-ts", content: ({ ts }) => (ts ? moment(ts) : "") },
  ].filter(Boolean);
  fill("boards", listing.rows.length ? ruledTable("Boards", columns, listing.rows, here, BUSIEST_FIRST) : nothing("No board matches."));
  drawPager("board-pages", here, listing);
  const someMove = listing.rows.some((row) => row.current_leaders);
  drawSwitch(here, wanted, someMove ? "lists of the counts" : null, someMove && "Some boards have two lists, since their strengths seem to move.");
  fill("name", "Boards");
  fill("as-of", counted(listing.total, "board"), listing.unreachable?.length ? ", and there may be more that cannot be reached" : "", isPartial() ? `. ${onlyTheBusiest()}` : "");
}

const isPartial = () => report && report.views.length < report.total;
const onlyTheBusiest = () => `To stay small, this report has the leaderboards of only the ${number(report.views.length)} with the most events.`;
