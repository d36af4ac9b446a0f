// Following the address and the service: fetching what is asked for, and drawing it.

const [POLL_MS, POLL_MS_PER_MS_OF_WORK, TYPING_MS, OVERVIEW_FROM] = [1000, 4, 120, 15];
// `here` is the address that is drawn, with all that it left unsaid. `asked` is the address as it was written.
const page = { here: {}, asked: null, version: null, draw: null, round: 0, timer: null };

const VIEWS = {
  leaderboard: { part: "leaderboard", tab: "Ranking", draw: drawLeaderboard },
  compare: { part: "items", tab: "Compare", draw: drawCompare },
  diagnostics: { part: "diagnostics", tab: "Diagnostics", draw: drawDiagnostics },
  item: { part: "items", draw: drawItem },
};

const PHASES = {
  connecting: ["waiting", "Waiting for Kafka", "The service is waiting for Kafka."],
  standby: ["waiting", "Standby", "This instance stands by. No other one has a board yet."],
  restoring: ["waiting", "Restoring", "The service is restoring its boards."],
  running: ["well", "Live", "No board has had an update yet."],
  stopping: ["waiting", "Stopping", "The service is stopping."],
};

const viewOf = ({ view, item }) => (["boards", "compare", "diagnostics"].includes(view) ? view : item ? "item" : "leaderboard");

function showStatus(tone, words) {
  byId("status").className = tone;
  fill("status", words);
}

function showHealth({ status, unreachable, total }) {
  if (report) return showStatus("", "Report");
  if (unreachable.length && (total || status.ready)) return showStatus("unwell", `Boards are missing: no answer from ${unreachable.join(", ")}`);
  if (status.stuck_tasks.length && status.phase !== "connecting") return showStatus("unwell", `${counted(status.stuck_tasks.length, "task")} stuck`);
  const stalled = !status.ready && status.phase === "running";
  if (stalled) return showStatus("unwell", `No progress for ${Math.round(status.silent_seconds)} s`);
  showStatus(...PHASES[status.phase]);
}

function showService(listing) {
  const { rejected, total } = listing;
  showHealth(listing);
  byId("rejected").hidden = !rejected;
  if (rejected) fill("rejected", element("b", "", `${rejected.headline}.`), ` ${rejected.explanation}`);
  byId("all-boards").hidden = !total || (page.draw !== null && (total < 2 || viewOf(page.here) === "boards"));
  byId("all-boards").href = keepingList({ view: "boards" });
  fill("all-boards", total > 1 ? `All ${counted(total, "board")}` : "All boards");
}

function showNotice(...words) {
  Object.assign(page, { draw: null, version: null, asked: null });
  [byId("view").hidden, byId("notice").hidden] = [true, false];
  fill("notice", ...words);
}

// Not while it is being typed in, unless the address has changed under it.
function showValue(input, value) {
  if (document.activeElement !== input || input.dataset.shown !== value) input.value = value;
  input.dataset.shown = value;
}

function drawHeading(heading, here) {
  const { board, items, placed, tier_count, events, ts, latest_alert, alert_count } = heading;
  fill("name", board === "default" ? "Leaderboard" : nameElement(board));
  const tiers = placed ? ` in ${counted(tier_count, "tier")}` : "";
  const apart = placed && placed < items ? `, and ${number(items - placed)} ${apartTitle(heading).toLowerCase()}` : "";
  fill("as-of", `${counted(placed || items, "item")}${tiers}${apart} · after ${counted(events, "event")}${ts ? ` · ${moment(ts)}` : ""}`);
  const tab = ([view, { tab: title }]) => {
    const made = link({ board, view: view === "leaderboard" ? "" : view, item: view === "compare" && here.item }, title, view);
    return Object.assign(made, { ariaCurrent: view === viewOf(here) ? "page" : null });
  };
  fill("tabs", ...Object.entries(VIEWS).filter(([, view]) => view.tab).map(tab));
  drawLists(heading, here);
  byId("latest-alert").hidden = !latest_alert;
  if (!latest_alert) return;
  const all = alert_count > 1 ? link({ board, view: "diagnostics" }, `All ${counted(alert_count, "alert")}`) : null;
  fill("latest-alert", element("b", "", `Drift alert at event ${number(latest_alert.events)}. `), `${latest_alert.message} `, all);
}

// Focus and scrolling follow a step to another place, and never a refresh.
function show(here, asked, draw) {
  const [view, before, wasShown] = [viewOf(here), page.here, page.draw !== null];
  const elsewhere = view !== viewOf(before) || here.board !== before.board || (view === "item" && here.item !== before.item);
  if (elsewhere || !wasShown) {
    for (const each of document.querySelectorAll("[data-views]")) each.hidden = !each.dataset.views.split(" ").includes(view);
    byId("tabs").hidden = byId("latest-alert").hidden = view === "boards";
  }
  Object.assign(page, { here, asked, draw });
  [byId("view").hidden, byId("notice").hidden] = [false, true];
  for (const input of document.querySelectorAll(".find")) showValue(input, here.find ?? "");
  const names = [view === "item" && here.item, here.board ?? "Boards", "bumerank-streamer"];
  document.title = names.filter(Boolean).map(printable).join(" · ");
  draw();
  if (!wasShown) return;
  if (elsewhere && !byId("tabs").contains(document.activeElement)) byId(view === "item" ? "item-name" : "name").focus({ preventScroll: true });
  if (elsewhere) scrollTo(0, history.state?.scrolled ?? 0);
  else if (startOf(here) !== startOf(before) && !document.activeElement.matches(".find")) showListFromItsTop(view);
}

function showListFromItsTop(view) {
  const card = view === "item" ? byId("against") : document.querySelector(`[data-views=${view}]`);
  if (card.getBoundingClientRect().top < 0) card.scrollIntoView();
  // The link that was followed is now far below, or gone.
  if (!byId("jumps").contains(document.activeElement)) card.querySelector("tbody a")?.focus({ preventScroll: true });
}

// An address without a board opens the busiest, or among many that are peers the overview. It then stays there.
async function resolved(fields) {
  if (fields.board || fields.view === "boards") return fields;
  if (page.asked === location.hash) return { board: page.here.board, view: page.here.view, ...fields };
  const { rows: [busiest], total } = await source.boards({ sort: BUSIEST_FIRST, count: 1 });
  if (!busiest) return fields;
  return total < OVERVIEW_FROM || busiest.board === "default" ? { ...fields, board: busiest.board } : { view: "boards", list: fields.list };
}

async function load(isCurrent) {
  const asked = location.hash;
  let here = await resolved(address());
  const view = viewOf(here);
  const paging = { find: here.find, sort: here.sort, start: startOf(here) };
  const listing = await source.boards(view === "boards" ? { ...paging, sort: here.sort || BUSIEST_FIRST } : { count: "0" });
  if (!isCurrent()) return;
  try {
    const isEmpty = (!here.board && view !== "boards") || (!listing.total && !listing.unreachable?.length);
    if (isEmpty && listing.status?.ready && listing.unreachable?.length) return showNotice("Waiting for the boards that are missing.");
    if (isEmpty) return showNotice(report ? "The log has no board." : PHASES[listing.status.phase][2]);
    if (view === "boards") return show(here, asked, () => drawOverview(listing, here));
    if (!page.draw && byId("notice").hidden) showNotice("Computing…");
    const have = asked === page.asked && page.version;
    if (view === "compare") here = asked === page.asked ? page.here : await withContenders(here);
    const query = { ...paging, board: here.board, list: wantedList(here), item: here.item, rival: view === "compare" && here.rival, have };
    const answer = await source.board(VIEWS[view].part, query);
    if (!answer || !isCurrent()) return;
    page.version = answer.heading.version;
    show(here, asked, () => (drawHeading(answer.heading, here), VIEWS[view].draw(answer.heading, answer.panels, here)));
  } catch (error) {
    if (!(error instanceof Refusal && error.code)) throw error;
    if (isCurrent()) showRefusal(error, here.board, asked);
  } finally {
    if (isCurrent()) showService(listing);
  }
}

function showRefusal({ code, message }, board, asked) {
  if (code === 404) showNotice("There is no board ", element("b", "", nameElement(board)), " here.", isPartial() ? ` ${onlyTheBusiest()}` : "");
  else if (code !== 503) showNotice(`This board cannot be shown: ${message}.`);
  else if (asked !== page.asked) showNotice(`Waiting: ${message}.`);
}

async function refresh() {
  // An answer that a later request has overtaken is dropped.
  const [round, started] = [++page.round, performance.now()];
  clearTimeout(page.timer);
  byId("view").ariaBusy = location.hash !== page.asked;
  try {
    await load(() => round === page.round);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    showStatus("unwell", "Disconnected");
  } finally {
    if (round === page.round) {
      byId("view").ariaBusy = false;
      const rest = Math.min(POLL_MS_PER_MS_OF_WORK * (performance.now() - started), 5 * POLL_MS);
      if (!report) page.timer = setTimeout(() => document.hidden || refresh(), Math.max(rest, POLL_MS));
    }
  }
}

for (const input of document.querySelectorAll(".find")) {
  input.oninput = () => {
    // One step back undoes a whole search.
    const go = input.dataset.shown ? "replaceState" : "pushState";
    input.dataset.shown = input.value;
    history[go](null, "", hashOf({ ...page.here, find: input.value, start: 0 }));
    clearTimeout(page.timer);
    page.round++;
    page.timer = setTimeout(refresh, TYPING_MS);
  };
}

const redraw = () => page.draw?.();
for (const id of ["axis", "item-axis", "outlined", "met-only"]) byId(id).onchange = redraw;
// The browser would restore a position before the list is there to scroll.
history.scrollRestoration = "manual";
addEventListener("click", ({ target }) => target.closest("a[href^='#']") && history.replaceState({ scrolled: scrollY }, ""));
addEventListener("hashchange", refresh);
addEventListener("resize", redraw);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
refresh();
