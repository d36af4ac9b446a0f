// The tier list: a row for each item on a small board, and a chip on a crowded one.

const MOST_ROWS = 40;
const tierList = { view: null, chosen: null, opened: new Set(), onChoose: null };

const hueOf = (index, count) => (count > 1 ? 220 - (205 * index) / (count - 1) : 220);

function standingsOf({ update, earlier }) {
  const before = new Map(earlier?.order.map((name, index) => [name, index + 1]));
  const details = new Map(update.items.map((each) => [each.item, each]));
  // Where each item would be now if nothing had changed but items coming and going.
  const placesKept = update.median.order.flatMap((name, index) => (before.has(name) ? [index + 1] : []));
  const unmoved = new Map(earlier?.order.filter((name) => details.has(name)).map((name, index) => [name, placesKept[index]]));
  return new Map(
    update.median.order.map((name, index) => {
      const [place, was] = [index + 1, before.get(name)];
      return [name, { ...details.get(name), place, was, unmoved: unmoved.get(name), isNew: Boolean(earlier) && !was }];
    }),
  );
}

// A move from a place that is still plausible may be noise. It is grey, and a crowded board leaves it out.
function moveBadge({ place, was, unmoved, isNew, rank_interval: [best, worst] }, size) {
  if (isNew) return element("span", "move new", "new");
  const slight = unmoved === place || (best <= unmoved && unmoved <= worst);
  if (!was || was === place || (slight && size > MOST_ROWS)) return null;
  const [direction, arrow] = was > place ? ["up", "▲"] : ["down", "▼"];
  return element("span", `move ${slight ? "slight" : direction}`, `${arrow}${Math.abs(was - place)}`);
}

function intervalTrack({ place, rank_interval: [best, worst] }, size) {
  const [range, at] = [element("span"), element("span", "at")];
  range.style.left = `${(100 * (best - 1)) / size}%`;
  range.style.width = `${(100 * (worst - best + 1)) / size}%`;
  at.style.left = `${(100 * (place - 0.5)) / size}%`;
  return element("span", "track", range, at);
}

function describeStanding({ place, was, isNew, rank_interval, comparisons, provisional }) {
  const move = isNew ? ", new" : was && was !== place ? `, was ${number(was)}` : "";
  const caution = provisional ? " Provisional." : "";
  return `place ${number(place)}${move}. Plausible places: ${span(...rank_interval)}. ${counted(comparisons, "comparison")}.${caution}`;
}

function itemButton(standing, size) {
  const { item, place, provisional } = standing;
  const className = provisional ? "item provisional" : "item";
  const button = element("button", className, element("span", "place", place), nameElement(item), moveBadge(standing, size));
  if (size <= MOST_ROWS) {
    if (provisional) button.append(element("span", "tag", "provisional"));
    button.append(intervalTrack(standing, size), element("span", "range", span(...standing.rank_interval)));
  }
  button.value = item;
  button.title = `${printable(item)}: ${describeStanding(standing)}`;
  button.setAttribute("aria-pressed", item === tierList.chosen);
  button.onclick = () => {
    tierList.chosen = item === tierList.chosen ? null : item;
    tierList.onChoose();
  };
  return button;
}

function tierRow(names, index, count, standings) {
  const most = standings.size <= MOST_ROWS ? MOST_ROWS : innerWidth < 900 ? 12 : 80;
  const shown = tierList.opened.has(index) || names.length <= most + 2 ? names : names.slice(0, most);
  const members = element("div", "members", ...shown.map((name) => itemButton(standings.get(name), standings.size)));
  if (shown.length < names.length) {
    const more = members.appendChild(element("button", "more", `${number(names.length - shown.length)} more`));
    more.onclick = () => {
      tierList.opened.add(index);
      drawTiers(tierList.view);
    };
  }
  const row = element("li", "tier", element("b", "", index + 1), members);
  row.style.setProperty("--hue", hueOf(index, count));
  return row;
}

function drawTiers(view) {
  if (view.summary.board !== tierList.view?.summary.board) Object.assign(tierList, { chosen: null, opened: new Set() });
  tierList.view = view;
  const standings = standingsOf(view);
  const [groups, size] = [view.update[picked("grouping")].order, standings.size];
  byId("view").className = size > MOST_ROWS ? "crowded" : size > 26 ? "long" : "";
  byId("find-item").hidden = size <= MOST_ROWS;
  const part = size > MOST_ROWS ? byId("find-item").value.trim().toLowerCase() : "";

  const focused = document.activeElement?.closest(".item")?.value;
  const rows = groups.flatMap((group, index) => {
    const names = group.filter((name) => name.toLowerCase().includes(part));
    return names.length ? [tierRow(names, index, groups.length, standings)] : [];
  });
  const nothing = element("li", "missing quiet", part ? "No item matches." : "The window holds no comparison.");
  byId("tiers").replaceChildren(...(rows.length ? rows : [nothing]));
  [...byId("tiers").querySelectorAll(".item")].find((each) => each.value === focused)?.focus({ preventScroll: true });

  byId("legend").textContent = [
    size > MOST_ROWS ? "Select an item for its plausible places." : "Bars span the plausible places.",
    view.earlier ? `▲▼ ${size > MOST_ROWS ? "clear " : ""}moves since event ${number(view.earlier.events)}.` : "",
    view.update.items.some((each) => each.provisional) ? "Dashed: provisional." : "",
  ].join(" ");
  const chosen = standings.get(tierList.chosen);
  byId("chosen").hidden = !chosen;
  if (chosen) byId("chosen").replaceChildren(element("b", "", nameElement(chosen.item)), `: ${describeStanding(chosen)}`);
}
