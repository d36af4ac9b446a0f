// Any two items: the chance that one beats the other, and their record.

const SUGGESTIONS = 20;

// An address that names fewer than two items gets the best of the others.
async function withContenders(here) {
  if (here.item && here.rival) return here;
  const { panels } = await source.board("leaderboard", { board: here.board, list: wantedList(here), count: 2 });
  const others = panels.rows.map(({ item }) => item).filter((name) => name !== here.item && name !== here.rival);
  return { ...here, item: here.item || others.shift(), rival: here.rival || others.shift() };
}

// Halves round away from 50, so that both add up to 100.
const percents = (chance) => (chance >= 0.5 ? [chance, 1 - chance - 1e-9] : [chance - 1e-9, 1 - chance]).map((each) => percent(Math.max(each, 0)));

function verdictOn(heading, { record, predictor, cutAt }, { item, rival }) {
  if (!record) return paragraphs(NO_COUNTS);
  const { wins, ties, losses, chance } = record;
  if (chance === null) return paragraphs("No chain of comparisons links these two, so nothing can be predicted.");
  const named = (name) => element("b", "", nameElement(name));
  const results = wins + ties + losses
    ? [named(item), ` has won ${tally(wins)}, tied ${tally(ties)} and lost ${tally(losses)} against `, named(rival), "."]
    : "They have not met, so the chance comes from their results against others.";
  const history = wins === undefined ? paragraphs(cutShort(cutAt)) : paragraphs(results);
  if (chance === undefined) return history;
  const { advantage } = predictor;
  const [first, second] = percents(chance).map((words) => element("b", "", words));
  const onSide = (side) => percent(1 / (1 + ((1 - chance) / chance) * Math.exp(-side * advantage)));
  const sides = advantage ? ["The chance is for neutral ground. ", nameElement(item), ` has ${onSide(1)} as side a (at home, or shown first), and ${onSide(-1)} as side b. `] : [];
  return [
    element("div", "odds", first, element("span", "quiet", "chance to win"), second),
    splitBar({ wins: chance, losses: 1 - chance }),
    ...history,
    element("p", "", ...predictorNote(heading, predictor)),
    element("p", "quiet", ...sides, "A tie counts as half a win. ", wins !== undefined && isWeighted(record) ? WEIGHTED : ""),
  ];
}

function drawCompare(heading, panels, here) {
  for (const input of [byId("pick-item"), byId("pick-rival")]) showValue(input, here[input.name] ?? "");
  const missing = [here.item, here.rival].find((name, at) => name && !panels.profiles[at]);
  const problem = missing ? noSuchItem(missing) : (!here.item || !here.rival || here.item === here.rival) && "Choose two different items.";
  fill("verdict", ...(problem ? paragraphs(problem) : verdictOn(heading, panels, here)));
  const rows = problem ? [] : panels.profiles.map(({ standing }) => standing);
  const ends = [Math.min(...rows.map((row) => row.score_low)), Math.max(...rows.map((row) => row.score_high))];
  fill("contenders", problem ? null : rankedTable(heading, rows, panels.record?.chance === null ? null : ends, "tier", null));
  drawItemHistory(heading, problem ? { profiles: [] } : panels);
}

async function suggest(find) {
  const answer = await source.board("leaderboard", { board: page.here.board, list: wantedList(page.here), find, count: SUGGESTIONS }).catch(() => null);
  return answer?.panels.rows.map(({ item }) => item) ?? [];
}

for (const input of [byId("pick-item"), byId("pick-rival")]) {
  const offer = async (find) => fill("suggestions", ...(await suggest(find)).map((name) => new Option("", name)));
  input.onfocus = () => (input.select(), offer(""));
  input.oninput = () => offer(input.value);
  input.onchange = async () => {
    const [typed, found] = [input.value, await suggest(input.value)];
    // A part of a name will do, if no other has it.
    location.hash = hashOf({ ...page.here, [input.name]: found.length === 1 ? found[0] : typed });
  };
}
