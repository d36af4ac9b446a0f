// What the charts share: the theme's colours and Chart.js's options.

const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const FONT = getComputedStyle(document.documentElement).fontFamily;

function axis(title, extra = {}) {
  return {
    type: "linear",
    title: { display: true, text: title, color: themed("quiet"), padding: 2 },
    grid: { color: themed("rule"), tickLength: 4 },
    border: { display: false },
    ...extra,
    ticks: {
      color: themed("quiet"),
      maxTicksLimit: 7,
      maxRotation: 0,
      includeBounds: false,
      callback: (value) => COMPACT.format(value),
      ...extra.ticks,
    },
  };
}

// A dataset without a label stays out of the legend, and a point without `lines` out of the tooltip.
function drawChart(id, datasets, scales, onLegendClick = null) {
  Chart.defaults.font.family = FONT;
  const options = {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "nearest", intersect: false },
    layout: { padding: { top: 8, right: 8 } },
    scales,
    plugins: {
      legend: {
        position: "bottom",
        onClick: onLegendClick,
        labels: {
          color: themed("ink"),
          usePointStyle: true,
          boxHeight: 8,
          filter: (entry) => entry.text,
          sort: (first, second) => first.datasetIndex - second.datasetIndex,
        },
      },
      tooltip: {
        displayColors: false,
        filter: (point) => point.raw.lines,
        callbacks: { title: () => "", label: (point) => point.raw.lines },
      },
    },
  };
  const chart = Chart.getChart(id);
  if (!chart) return new Chart(id, { type: "line", data: { datasets }, options });
  Object.assign(chart, { options }).data.datasets = datasets;
  chart.update();
  return chart;
}

function line(label, tone, data, extra = {}) {
  const [borderColor, backgroundColor] = [themed(tone), themed(tone)];
  return { label, data, borderColor, backgroundColor, borderWidth: 2, pointRadius: 0, pointStyle: "line", ...extra };
}

function markers(label, tone, pointStyle, data) {
  return line(label, tone, data, { showLine: false, pointStyle, pointRadius: 5, pointHoverRadius: 8, clip: false, order: -1 });
}
