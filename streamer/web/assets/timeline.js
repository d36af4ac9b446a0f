// What charts over time share: their axis, and alerts marked from the start of the change to the moment it was raised.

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
  const ticks = timeTicks(min, max, innerWidth < 600 ? 4 : 5);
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
    for (const { since, x, tone } of data.datasets.find((each) => each.isAlerts)?.data ?? []) {
      const [from, to] = [Math.max(scales.x.getPixelForValue(since), left), scales.x.getPixelForValue(x)];
      ctx.fillStyle = `${themed(tone)}14`;
      ctx.fillRect(from, top, to - from, height);
      ctx.fillStyle = themed(tone);
      ctx.fillRect(to - 0.5, top, 1, height);
    }
  },
});

const wrapped = (sentence) => sentence.match(/\S.{0,42}(?=\s|$)|\S{43}/gu);

const whenOf = ({ events, time }) => `Event ${number(events)}${time === null ? "" : `, ${moment(time)}`}`;

// For points with `events` and `time`, by whichever of them the switch with this id asks for.
function timeline(id, moments) {
  // Times that are missing or run backwards cannot be an axis.
  const timed = moments.every(({ time }, index) => time !== null && (!index || time >= moments[index - 1].time));
  byId(id).hidden = !timed || moments.length < 2 || moments.at(-1).time - moments[0].time < SECOND;
  const byTime = !byId(id).hidden && picked(id) === "time";
  const place = ({ events, time }) => (byTime ? time : events);
  const [min, max] = [moments[0], moments.at(-1)].map(place);
  const mark = (alert, y, tone) => ({
    x: place({ events: alert.events, time: Date.parse(alert.ts) }),
    since: place({ events: alert.since_event, time: Date.parse(alert.since_ts ?? alert.ts) }),
    y,
    tone,
    lines: wrapped(alert.message),
  });
  return {
    axis: () => (byTime ? timeAxis(min, max) : axis("events", min < max ? { min, max } : {})),
    series: (all, key, lines) => all.map((point) => ({ x: place(point), y: point[key], lines: [whenOf(point), ...lines(point)] })),
    alerts(alerts, y, toneOf = () => "alarm") {
      const marks = alerts.map((alert) => mark(alert, y, toneOf(alert))).filter(({ x }) => x >= min && x <= max);
      const colours = marks.map(({ tone }) => themed(tone));
      const look = { pointBackgroundColor: colours, pointBorderColor: colours, pointRotation: 180, isAlerts: true };
      return { ...markers(marks.length ? "Alert" : "", "alarm", "triangle", marks), ...look };
    },
  };
}

function band(label, tone, low, high) {
  const look = { borderWidth: 0, backgroundColor: `${themed(tone)}2e`, pointHoverRadius: 0 };
  return [line("", tone, low, look), line(label, tone, high, { ...look, fill: "-1", pointStyle: "rect" })];
}

const curve = (label, tone, data) => line(label, tone, data, { pointRadius: data.length < 3 ? 4 : 0, pointStyle: "circle" });
const alertEntry = (alert) => element("li", "", element("b", "", `Event ${number(alert.events)}. `), alert.message);
