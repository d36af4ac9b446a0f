// Where a board's strengths move it has two lists. The address's `list` chooses one, and every link keeps that choice.

const [CURRENT, ALL_TIME] = ["current", "all-time"];

// Empty for the list that leads. The body has the command's `--view`.
const wantedList = ({ list }) => ([CURRENT, ALL_TIME].includes(list) ? list : document.body.dataset.list);
const showsCurrent = ({ lists }) => lists.shown === CURRENT;
const capitalised = (words) => words[0].toUpperCase() + words.slice(1);

// Without a `countedName` there is nothing to switch to.
function drawSwitch(here, shown, countedName, words) {
  const titles = { [CURRENT]: "Current ratings", [ALL_TIME]: capitalised(countedName ?? ALL_TIME) };
  const choice = ([list, title]) => {
    const made = link({ ...here, list, start: 0, bands: "" }, title, `list ${list}`);
    return Object.assign(made, { ariaCurrent: list === shown ? "true" : null });
  };
  fill("list-switch", ...(countedName ? Object.entries(titles).map(choice) : []));
  fill("list-caption", ...(words ? [words] : []));
  byId("lists").hidden = !countedName && !words;
}

function drawLists({ lists, remarks }, here) {
  if (viewOf(here) === "diagnostics") {
    return drawSwitch(here, null, null, lists.counted_name && `The diagnostics are of the ${lists.counted_name}.`);
  }
  const words = [lists.captions[wantedList(here)], viewOf(here) === "leaderboard" && remarks.left_off];
  drawSwitch(here, lists.shown, lists.counted_name, words.filter(Boolean).join(" "));
}

// Says which model gives a chance. A steady board needs no word.
function predictorNote({ lists }, predictor) {
  if (!lists.counted_name) return predictor.view === CURRENT ? ["The chance comes from the current ratings."] : [];
  const model = predictor.view === CURRENT ? "current ratings" : lists.counted_name;
  return [`The chance comes from the ${model}, the better predictor on this board.`];
}
