// The three kinds of chart. They know nothing of the page around them.

const HEIGHT = 170;
const FONT = "11px system-ui, sans-serif";

const color = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const figure = (value) => String(Number(value.toPrecision(3)));

function duration(nanos) {
  if (nanos < 1e3) return `${figure(nanos)} ns`;
  return nanos < 1e6 ? `${figure(nanos / 1e3)} µs` : `${figure(nanos / 1e6)} ms`;
}

function axis(options) {
  const grid = { stroke: color("rule"), width: 1 };
  return { stroke: color("faint"), font: FONT, grid, ticks: { show: false }, ...options };
}

function plot(holder, options, data) {
  return new uPlot({ width: holder.clientWidth, height: HEIGHT, ...options }, data, holder);
}

// The x axis counts runs, so that a busy day takes no less room than a quiet month.
function overRuns(runs, indexes, onPoint) {
  const label = (index) => (runs[index] ? runs[index].commit.slice(0, 7) || `#${index + 1}` : "");
  const incrs = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [power, 2 * power, 5 * power]);
  return {
    legend: { show: false },
    cursor: { y: false },
    padding: [16, 24, 0, 0],
    scales: { x: { time: false, range: (_, min, max) => [min - 0.5, max + 0.5] } },
    axes: [
      axis({ size: 26, space: 64, incrs, values: (_, ticks) => ticks.map(label) }),
      axis({ size: 46, space: 24 }),
    ],
    hooks: { setCursor: [(chart) => onPoint(chart.cursor.idx ?? indexes.length - 1)] },
  };
}

function line(options) {
  const stroke = options.stroke ?? color("line");
  return { stroke, width: 1.5, points: { size: 4, space: 5, fill: stroke }, ...options };
}

function dashed(chart, stroke, [x0, y0], [x1, y1]) {
  const { ctx } = chart;
  ctx.save();
  Object.assign(ctx, { strokeStyle: stroke, lineWidth: devicePixelRatio });
  ctx.setLineDash([4 * devicePixelRatio, 3 * devicePixelRatio]);
  ctx.beginPath();
  ctx.moveTo(x0, y0);
  ctx.lineTo(x1, y1);
  ctx.stroke();
  ctx.restore();
}

function markShifts(chart, runs, shifts) {
  const { ctx, bbox, scales } = chart;
  let free = 0;
  for (const shift of shifts.filter(({ run }) => run > scales.x.min && run < scales.x.max)) {
    const x = chart.valToPos(shift.run, "x", true);
    const stroke = color(!shift.confirmed ? "warn" : shift.after < shift.before ? "bad" : "good");
    dashed(chart, stroke, [x, bbox.top], [x, bbox.top + bbox.height]);
    const text = `${percent(shift)} ${runs[shift.run].commit.slice(0, 7)}`;
    const width = ctx.measureText(text).width;
    const left = Math.min(x - width / 2, ctx.canvas.width - width);
    if (left < free) continue;
    ctx.save();
    Object.assign(ctx, { fillStyle: stroke, textAlign: "left", textBaseline: "bottom" });
    ctx.fillText(text, left, bbox.top);
    ctx.restore();
    free = left + width + 4;
  }
}

function percent({ before, after }) {
  return `${after < before ? "−" : "+"}${Math.abs((after / before - 1) * 100).toFixed(1)}%`;
}

function trendChart(holder, runs, trend, onPoint) {
  const options = overRuns(runs, trend.runs, onPoint);
  const edge = () => ({ stroke: "transparent", points: { show: false } });
  options.series = [{}, edge(), edge(), line({})];
  // An axis that hugs the data would make a wobble of 1% look like a collapse.
  options.scales.y = { range: (_, min, max) => [Math.min(min * 0.97, max * 0.7), max * 1.05] };
  options.bands = [{ series: [1, 2], fill: color("band") }];
  options.hooks.draw = [(chart) => markShifts(chart, runs, trend.shifts)];
  return plot(holder, options, [trend.runs, trend.high, trend.low, trend.median]);
}

function ratioChart(holder, runs, peer, onPoint) {
  const options = overRuns(runs, peer.runs, onPoint);
  options.series = [{}, line({})];
  options.scales.y = { range: (_, __, max) => [0, Math.max(max, 1) * 1.15] };
  options.hooks.draw = [(chart) => {
    const [y, { left, width }] = [chart.valToPos(1, "y", true), chart.bbox];
    dashed(chart, color("faint"), [left, y], [left + width, y]);
  }];
  return plot(holder, options, [peer.runs, peer.ratio]);
}

// `nines` is the x axis: 1 is the 90th percentile, 2 the 99th.
function latencyChart(holder, nines, curves) {
  const percentile = (n) => `${Number((100 - 100 / 10 ** n).toFixed(Math.max(0, Math.ceil(n) - 1)))}%`;
  const value = (_, nanos) => (nanos == null ? "" : duration(nanos));
  const decades = (_, __, min, max) =>
    Array.from({ length: 13 }, (_, power) => 10 ** power).filter((n) => n >= min && n <= max);
  const styles = [{}, { stroke: color("faint"), dash: [4, 3] }];
  const options = {
    padding: [10, 32, 0, 0],
    cursor: { y: false },
    scales: { x: { time: false }, y: { distr: 3, range: (_, min, max) => uPlot.rangeLog(min, max, 10, true) } },
    axes: [
      axis({ size: 26, incrs: [1], space: 20, values: (_, ticks) => ticks.map(percentile) }),
      axis({ size: 56, splits: decades, values: (chart, ticks) => ticks.map((n) => value(chart, n)) }),
    ],
    series: [
      { label: "percentile", value: (_, n) => (n == null ? "" : percentile(n)) },
      ...curves.map(({ label }, i) => line({ label, value, points: { show: false }, ...styles[i] })),
    ],
  };
  return plot(holder, options, [nines, ...curves.map(({ nanos }) => nanos)]);
}
