// A report's source of data: it answers as the server would, from what `report.py` put in the file.

const report = JSON.parse(byId("report").textContent);
const reportParts = new Map(report?.views.map(({ summary, parts }) => [summary.board, parts]));

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

const unpacked = (base64) => new Response(new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("gzip")));
const partName = (parts, name, list) => (`${name}:${list}` in parts ? `${name}:${list}` : name);

function documentOf(parts, name, list) {
  const key = partName(parts, name, list);
  if (typeof parts[key] === "string") parts[key] = unpacked(parts[key]).json();
  return parts[key];
}

// As `Paging` does. `sectionOf` keeps parts of the list apart, however it is sorted.
function pageOf(rows, { find = "", sort = "", start, count = ROWS_A_PAGE }, name, sectionOf = () => 0) {
  const [part, column, sign] = [find.toLowerCase(), sort.replace(/^-/, ""), sort.startsWith("-") ? -1 : 1];
  const keyOf = (row) => (column === name ? row[name].toLowerCase() : (row[column] ?? (column === "ts" ? "" : 0)));
  let found = part ? rows.filter((row) => row[name].toLowerCase().includes(part)) : rows;
  if (column) {
    const keyed = found.map((row) => [sectionOf(row), keyOf(row), row]);
    found = keyed.sort((a, b) => a[0] - b[0] || sign * ((a[1] > b[1]) - (a[1] < b[1]))).map((each) => each[2]);
  }
  return { rows: found.slice(start ?? 0, (start ?? 0) + Number(count)), found: found.length };
}

// As `Logistic.chances` does.
function modelledChance({ strengths, variances }, first, second) {
  const gap = (strengths[first] - strengths[second]) / Math.sqrt(1 + (Math.PI / 8) * (variances[first] + variances[second]));
  return 1 / (1 + Math.exp(-gap));
}

// As `RivalRecords` does. A figure that the report has left out is undefined.
function rivalsIn(excerpt, rows, places, query) {
  const [place, other] = places;
  const recordOf = (at, wins, ties, losses, chance) => {
    const { item, rank, section } = rows[at];
    return { at, rival: item, rank: section === PLACED ? rank : null, wins, ties, losses, met: wins + ties + losses, chance };
  };
  const records = excerpt.pairs
    .filter(([first, second]) => first === place || second === place)
    .map(([first, second, wins, ties, losses, chance]) =>
      first === place ? recordOf(second, wins, ties, losses, chance) : recordOf(first, losses, ties, wins, 1 - chance),
    );
  const cutAt = Math.min(...places) < excerpt.complete ? null : excerpt.complete;
  if (other === undefined) return { rivals: pageOf(records.sort((a, b) => a.at - b.at), query, "rival"), cutAt };
  const [own, theirs] = places.map((at) => Math.max(rows[at].section, IDLE));
  const chance = cutAt === null || excerpt.follows_strengths ? modelledChance(excerpt, place, other) : undefined;
  if (own !== theirs) return { record: recordOf(other, 0, 0, 0, null) };
  const count = cutAt === null ? 0 : undefined;
  return { record: records.find(({ at }) => at === other) ?? recordOf(other, count, count, count, chance), cutAt };
}

const REPORT_PANELS = {
  leaderboard: (parts, rows, query) => pageOf(rows, query, "item", (row) => row.section),
  diagnostics: (parts) => documentOf(parts, "diagnostics"),
  async items(parts, rows, query) {
    const { histories, alerts, predictor, excerpt } = await documentOf(parts, "items", query.list);
    const places = [query.item, query.rival].filter(Boolean).map((name) => rows.findIndex(({ item }) => item === name));
    const profiles = places.map((at) => (at < 0 ? null : { standing: rows[at], history: histories[at] }));
    const rivalry = excerpt && profiles.every(Boolean) ? rivalsIn(excerpt, rows, places, query) : {};
    return { profiles, alerts, predictor, traced: histories.length, ...rivalry };
  },
};

const fromReport = {
  async boards(query) {
    const listing = Number(query.count) === 0 ? { rows: [], found: 0 } : pageOf(await documentOf(report, "overview"), query, "board");
    return { ...listing, total: report.total, rejected: report.rejected };
  },
  async board(part, query) {
    const parts = reportParts.get(query.board);
    if (!parts) throw new Refusal(404);
    const { heading, rows } = await documentOf(parts, "leaderboard", part === "diagnostics" ? ALL_TIME : query.list);
    return { heading, panels: await REPORT_PANELS[part](parts, rows, query) };
  },
  table(board, format, list) {
    const parts = reportParts.get(board);
    return unpacked(parts[partName(parts, format, list)]).blob();
  },
  lacks: (board, part = "leaderboard") => !reportParts.get(board)?.[part],
};

const source = report ? fromReport : fromServer;
