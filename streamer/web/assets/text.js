// Building elements and wording numbers. Names enter the page only as text nodes or as text on a canvas.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child !== null));
  return made;
}

// Control codes and direction overrides are spelled out, since they would hide or disguise a name.
const printable = (name) =>
  name.replace(
    /[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

const nameElement = (name) => element("bdi", "", printable(name));

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });
const ROUGH = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

const number = (value) => (Math.abs(value) >= 100 ? WHOLE : SMALL).format(value);
const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
const span = (low, high) => (low === high ? number(low) : `${number(low)}–${number(high)}`);

// Neither end is reached by rounding, so that 100% means all.
function percent(share) {
  if (share > 0 && share < 0.005) return "under 1%";
  return share < 1 && share >= 0.995 ? "over 99%" : `${Math.round(100 * share)}%`;
}

const moment = (time) => `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`.replace(" 00:00:00 UTC", "");

const picked = (id) => byId(id).querySelector(":checked").value;
