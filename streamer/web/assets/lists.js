// Tables that are searched, sorted and paged through the address.

const ROWS_A_PAGE = 100;

// `sort` is the order that a first click on the column gives. `usual` is the order without any.
function columnHeading({ title, className, sort }, here, usual) {
  const cell = Object.assign(element("th", className), { scope: "col" });
  if (!sort || !here) {
    cell.append(title);
    return cell;
  }
  const [now, column] = [here.sort ?? usual, sort.replace("-", "")];
  const reversed = now.startsWith("-") ? column : `-${column}`;
  const isSorted = now.replace("-", "") === column;
  if (isSorted) cell.ariaSort = now.startsWith("-") ? "descending" : "ascending";
  const next = isSorted ? reversed : sort;
  cell.append(link({ ...here, sort: next === usual ? "" : next, start: 0 }, title, `sort ${column}`));
  return cell;
}

// Without `here`, the address that its sorting starts from, a table cannot be sorted.
function table(label, columns, bodies, here = null, usual = "") {
  const head = element("thead", "", element("tr", "", ...columns.map((column) => columnHeading(column, here, usual))));
  return Object.assign(element("table", "", head, ...bodies), { ariaLabel: label });
}

function tableRow(columns, row) {
  const cell = ({ className, content, tone }) => {
    const made = element(className === "who" ? "th" : "td", `${className} ${tone?.(row) ?? ""}`.trim(), ...[content(row)].flat());
    return className === "who" ? Object.assign(made, { scope: "row" }) : made;
  };
  return element("tr", "", ...columns.map(cell));
}

function ruledTable(label, columns, rows, ...sorting) {
  const body = element("tbody", "", ...rows.map((row) => tableRow(columns, row)));
  return Object.assign(table(label, columns, [body], ...sorting), { className: "ruled" });
}

const nothing = (...words) => element("p", "nothing quiet", ...words);
const startOf = ({ start }) => (/^\d{1,15}$/.test(start) ? Number(start) : 0);

function drawPager(id, here, { rows, found }) {
  const [start, last] = [startOf(here), Math.max(Math.ceil(found / ROWS_A_PAGE) - 1, 0) * ROWS_A_PAGE];
  if (!start && found <= ROWS_A_PAGE) return fill(id);
  const to = (title, at) => link({ ...here, start: at }, title, title);
  fill(
    id,
    element("span", "quiet", `${rows.length ? span(start + 1, start + rows.length) : "None"} of ${number(found)}`),
    ...(start ? [to("First", 0), to("Previous", Math.min(Math.max(start - ROWS_A_PAGE, 0), last))] : []),
    ...(start + ROWS_A_PAGE < found ? [to("Next", start + ROWS_A_PAGE), to("Last", last)] : []),
  );
}
