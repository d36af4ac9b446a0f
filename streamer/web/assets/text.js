// Building elements and wording numbers. Names enter the page only as text nodes or as text on a canvas.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child !== null));
  return made;
}

// Leaves alone what has not changed, and hands the focus to the link that takes a focused one's place.
function fill(id, ...children) {
  const [target, fresh] = [byId(id), element("div", "", ...children).childNodes];
  if (fresh.length === target.childNodes.length && [...fresh].every((node, at) => node.isEqualNode(target.childNodes[at]))) return;
  const focused = target.contains(document.activeElement) && document.activeElement.dataset.key;
  target.replaceChildren(...fresh);
  if (focused) [...target.querySelectorAll("a")].find((each) => each.dataset.key === focused)?.focus({ preventScroll: true });
}

const paragraphs = (...all) => all.filter(Boolean).map((words) => element("p", "", ...[words].flat()));
const joined = (parts, between) => parts.flatMap((part, at) => (at ? [between, part] : [part]));
const fact = (title, value, note) => element("div", "", element("dt", "", title), element("dd", "", value, note ? element("small", "", note) : null));

// Control codes and direction overrides are spelled out, since they would hide or disguise a name.
// A backslash that would pass for a code's is doubled, so that no two names look alike.
const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;
const MISTAKABLE = new RegExp(`\\\\+(?=u[0-9a-f]{4}|${UNPRINTABLE.source})`, "g");
const printable = (name) =>
  name.replace(MISTAKABLE, "$&$&").replace(UNPRINTABLE, (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, "0")}`);

const nameElement = (name) => element("bdi", "", printable(name));

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });
const ROUGH = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

const number = (value) => (Math.abs(value) >= 100 ? WHOLE : SMALL).format(value);
const rough = (value) => (value < 1e6 ? number(value) : ROUGH.format(value));
const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
const span = (low, high) => (low === high ? number(low) : `${number(low)}–${number(high)}`);

// Without a comma, as ratings are written.
const points = (score) => String(Math.round(score)).replace("-", "−");
const pointSpan = (low, high) => `${points(low)}${low < 0 ? " to " : "–"}${points(high)}`;

// Weights and decay make fractions of counts, whose last digits say nothing.
function tally(count) {
  if (count > 0 && count < 0.05) return "<0.1";
  return count < 1e6 ? number(count < 10 ? Math.round(10 * count) / 10 : Math.round(count)) : rough(count);
}

// Neither end is reached by rounding, so that 100% means all.
function percent(share) {
  if (share > 0 && share < 0.005) return "under 1%";
  return share < 1 && share >= 0.995 ? "over 99%" : `${Math.round(100 * share)}%`;
}

const moment = (time) => `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`.replace(" 00:00:00 UTC", "");

const picked = (id) => byId(id).querySelector(":checked").value;
