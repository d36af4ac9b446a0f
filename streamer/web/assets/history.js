// Distortion over time, with each alert marked from the start of the change to the moment it was raised.

const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const CLOCK_STEPS = [SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 15, 30].map((times) => times * unit));
const TIME_STEPS = [...CLOCK_STEPS, ...[1, 2, 6, 12].map((hours) => hours * HOUR), ...[1, 2, 7, 14].map((days) => days * DAY)];
const MONTH_STEPS = [1, 2, 3, 6, ...[1, 2, 5, 10, 25, 50, 100, 500, 5000].map((years) => 12 * years)];

// Round moments in UTC, each with a label no longer than it needs to be.
function timeTicks(min, max, most) {
  const ticks = new Map();
  const label = (time, from, to) => ticks.set(time, new Date(time).toISOString().slice(from, to));
  const step = TIME_STEPS.find((each) => (max - min) / each <= most);
  if (step) {
    for (let time = Math.ceil(min / step) * step; time <= max; time += step) {
      if (time % DAY === 0) label(time, 0, 10);
      else label(time, 11, step < MINUTE ? 19 : 16);
    }
    return ticks;
  }
  const months = MONTH_STEPS.find((each) => (max - min) / (each * 30.5 * DAY) <= most);
  const start = (month) => new Date(0).setUTCFullYear(0, month);
  for (let month = Math.floor((12 * new Date(min).getUTCFullYear()) / months) * months; start(month) <= max; month += months) {
    if (start(month) >= min) label(start(month), 0, months < 12 ? 7 : 4);
  }
  return ticks;
}

function timeAxis(min, max) {
  const ticks = timeTicks(min, max, innerWidth < 600 ? 4 : 6);
  return axis("event time, UTC", {
    min,
    max,
    afterBuildTicks: (scale) => (scale.ticks = [...ticks.keys()].map((value) => ({ value }))),
    ticks: { callback: (value) => ticks.get(value) },
  });
}

Chart.register({
  id: "alertBands",
  beforeDatasetsDraw({ ctx, chartArea: { left, top, height }, scales, data }) {
    for (const { since, x } of data.datasets.find((each) => each.isAlerts)?.data ?? []) {
      const [from, to] = [Math.max(scales.x.getPixelForValue(since), left), scales.x.getPixelForValue(x)];
      ctx.fillStyle = `${themed("alarm")}14`;
      ctx.fillRect(from, top, to - from, height);
      ctx.fillStyle = themed("alarm");
      ctx.fillRect(to - 0.5, top, 1, height);
    }
  },
});

const wrapped = (sentence) => sentence.match(/\S.{0,42}(?=\s|$)|\S{43}/gu);

let riskWanted = null;

function drawHistory(view) {
  const { history, alerts, summary } = view;
  const points = history.map(([events, time, distortion, low, high, risk]) => ({ events, time, distortion, low, high, risk }));
  // Times that are missing or run backwards cannot be an axis.
  const timed = points.every(({ time }, index) => time !== null && (!index || time >= points[index - 1].time));
  byId("axis").hidden = !timed || points.length < 2 || points.at(-1).time - points[0].time < SECOND;
  const byTime = !byId("axis").hidden && picked("axis") === "time";
  const place = (events, time) => (byTime ? time : events);
  const series = (key) =>
    points.map((point) => ({
      x: place(point.events, point.time),
      y: point[key],
      lines: [
        `Event ${number(point.events)}${point.time === null ? "" : `, ${moment(point.time)}`}`,
        `Distortion ${number(point.distortion)} (${span(point.low, point.high)})`,
        `Median risk ${number(point.risk)}`,
      ],
    }));
  const highest = (key) => Math.max(...points.map((point) => point[key]));
  // Unless asked for, a far larger risk is left out, since it would flatten the distortion.
  const withRisk = riskWanted ?? highest("risk") <= 2 * highest("distortion");
  const top = 1.15 * Math.max(highest("high"), highest("distortion"), withRisk ? highest("risk") : 0) || 1;
  const toggleRisk = (_, entry) => {
    if (entry.text !== "Median risk") return;
    riskWanted = !withRisk;
    drawHistory(view);
  };
  const marks = alerts.map((alert) => ({
    x: place(alert.events, Date.parse(alert.ts)),
    since: place(alert.since_event, Date.parse(alert.since_ts ?? alert.ts)),
    y: top,
    lines: wrapped(alert.message),
  }));
  const band = { borderWidth: 0, backgroundColor: `${themed("accent")}2e`, pointHoverRadius: 0 };
  const [min, max] = [points[0], points.at(-1)].map((point) => place(point.events, point.time));
  drawChart(
    "history",
    [
      line("Distortion", "accent", series("distortion"), { pointRadius: points.length < 3 ? 4 : 0, clip: false, pointStyle: "circle" }),
      line("", "accent", series("low"), band),
      line("Interval", "accent", series("high"), { ...band, fill: "-1", pointStyle: "rect" }),
      line("Median risk", "quiet", series("risk"), { borderWidth: 1.5, borderDash: [4, 3], hidden: !withRisk }),
      { ...markers(marks.length ? "Alert" : "", "alarm", "triangle", marks), pointRotation: 180, isAlerts: true },
    ],
    { x: byTime ? timeAxis(min, max) : axis("events", min < max ? { min, max } : {}), y: axis("pairs", { min: 0, max: top }) },
    toggleRisk,
  );

  byId("alerts").hidden = !alerts.length;
  const listed = summary.alerts > alerts.length ? `, the last ${alerts.length} listed` : "";
  byId("alerts").firstChild.textContent = counted(summary.alerts, "alert") + listed;
  const entry = (alert) => element("li", "", element("b", "", `Event ${number(alert.events)}. `), alert.message);
  byId("alerts").lastChild.replaceChildren(...alerts.map(entry).reverse());
}
