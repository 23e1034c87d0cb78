// Fills the page from the embedded data. Names and commit messages come from users, so they
// reach the document only as text nodes and properties, never as markup.

const STAGE_COLORS = ["#1f62c4", "#b85c00", "#1a7a45", "#8250df", "#b8336a", "#0f7c8a", "#6b7280"];

const data = JSON.parse(document.getElementById("data").textContent);
const machines = document.getElementById("machine");
let charts = [];

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const note = (text) => element("p", { className: "note", title: text }, text);
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const when = (run) => new Date(run.time * 1000).toISOString().slice(0, 16).replace("T", " ");
const runName = (run) => run.commit || when(run);
const runTitle = (run) => `${when(run)} ${run.commit} ${run.subject}`;

// Replaces a section's content, and hides the section if there is none.
function fill(id, children) {
  const section = document.getElementById(id);
  section.lastElementChild.replaceChildren(...children);
  section.hidden = children.length === 0;
}

// `draw` is called once the card has a width.
function card(title, headline, caption, draw) {
  const holder = element("div");
  const footer = note("");
  charts.push({ holder, draw: () => draw(holder, (text) => (footer.textContent = text)) });
  const heading = element("h3", {}, element("span", {}, title), element("span", {}, headline));
  return element("div", { className: "card" }, heading, note(caption), holder, footer);
}

function regressionsOf(setup) {
  const of = (trend) => trend.shifts.filter((s) => s.regressed).map((shift) => ({ trend, shift }));
  const kept = ({ shift }) => shift.after / shift.before;
  return setup.trends.filter((t) => t.current).flatMap(of).sort((a, b) => kept(a) - kept(b));
}

function regressionRow(runs, { trend, shift }) {
  const [first, previous] = [runs[shift.run], runs[shift.previous_run]];
  const onclick = (event) => {
    event.preventDefault();
    trend.card.scrollIntoView({ block: "center" });
  };
  const same = first.commit !== "" && first.commit === previous.commit;
  const cells = [
    element("a", { href: "#", onclick }, trend.name),
    element("span", { className: shift.confirmed ? "bad" : "warn" },
      percent(shift), shift.confirmed ? "" : " unconfirmed"),
    `${figure(shift.before)} → ${figure(shift.after)} ${trend.unit}`,
    runName(previous),
    `${runName(first)} ${same ? "(the same commit, so look at the machine)" : first.subject}`,
  ];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

function regressionList(setup) {
  const rows = regressionsOf(setup).map((found) => regressionRow(setup.runs, found));
  const headings = ["Benchmark", "Change", "Level", "Last good", "First slow"];
  const head = element("tr", {}, ...headings.map((text) => element("th", {}, text)));
  const calm = setup.runs.length < data.runs_needed
    ? note(`Too few runs to tell: a change point needs ${data.runs_needed}.`)
    : element("p", { className: "good" }, "No lasting slowdown stands out from the noise.");
  const others = data.setups.filter((other) => other !== setup && regressionsOf(other).length);
  return [
    rows.length ? element("table", {}, head, ...rows) : calm,
    ...(others.length ? [note(`Regressions also on ${count(others.length, "other machine")}.`)] : []),
  ];
}

function trendCard(runs, trend) {
  const rate = (i) => `${figure(trend.median.at(i))} ${trend.unit}`;
  trend.card = card(trend.name, rate(-1), trend.description, (holder, say) => {
    const onPoint = (i) => say(`${rate(i)} · ${runTitle(runs[trend.runs.at(i)])}`);
    onPoint(-1);
    return trendChart(holder, runs, trend, onPoint);
  });
  trend.card.classList.toggle("regressed", trend.shifts.some((shift) => shift.regressed));
  return trend.card;
}

function peerCard(runs, trend, peer) {
  const ratio = (i) => `${peer.ratio.at(i).toFixed(2)}×`;
  return card(`${trend.name} / ${peer.name}`, ratio(-1), "", (holder, say) => {
    const onPoint = (i) => say(`${ratio(i)} · ${runTitle(runs[peer.runs.at(i)])}`);
    onPoint(-1);
    return ratioChart(holder, runs, peer, onPoint);
  });
}

function latencyCard(runs, trend) {
  const curves = trend.latency.map(({ run, nanos }, earlier) =>
    ({ label: earlier ? runs[run].commit.slice(0, 7) || "before" : "latest", nanos }));
  const [{ p99_ns, offered_mpps }] = trend.latency;
  const caption = `Under a load of ${figure(offered_mpps)} Mpps`;
  const draw = (holder) => latencyChart(holder, data.nines, curves);
  return card(trend.name, `p99 ${duration(p99_ns)}`, caption, draw);
}

function stageBars({ runs, trends }) {
  const rows = trends.flatMap((trend) => trend.stages.map(({ run, stages }, earlier) => ({
    label: earlier ? note(`before, at ${runName(runs[run])}`) : element("span", {}, trend.name),
    total: stages.reduce((sum, { cycles }) => sum + cycles, 0),
    stages,
  })));
  if (rows.length === 0) return [];
  const names = [...new Set(rows.flatMap(({ stages }) => stages.map(({ name }) => name)))];
  // One costly scenario must not squeeze the rest: a bar longer than this gets a scale of its own.
  const totals = rows.map(({ total }) => total).sort((a, b) => a - b);
  const scale = Math.min(totals.at(-1), 3 * totals[totals.length >> 1]);
  const paint = (name) => `background: ${STAGE_COLORS[names.indexOf(name) % STAGE_COLORS.length]}`;
  const piece = (full) => ({ name, cycles }) => element("span", {
    style: `${paint(name)}; width: ${(cycles / full) * 100}%`,
    title: `${name}: ${figure(cycles)} cycles`,
  }, cycles / full > 0.025 ? figure(cycles) : "");
  const bar = ({ label, stages, total }) => [
    label,
    element("div", { className: "bar" }, ...stages.map(piece(Math.max(scale, total)))),
    element("b", {}, figure(total), total > scale ? " (off scale)" : ""),
  ];
  const key = (name) => element("span", {}, element("i", { style: paint(name) }), name);
  return [
    element("div", { className: "key" }, ...names.map(key)),
    element("div", { className: "bars" }, ...rows.flatMap(bar)),
  ];
}

function show() {
  machines.value = location.hash.slice(1);
  if (machines.selectedIndex < 0) machines.selectedIndex = 0;
  const setup = data.setups[machines.selectedIndex];
  const { runs, trends } = setup;
  charts.forEach(({ chart }) => chart.destroy());
  charts = [];
  document.getElementById("summary").textContent =
    `${count(runs.length, "run")} since ${when(runs[0])} UTC. Latest: ${runTitle(runs.at(-1))}`;
  fill("regressions", regressionList(setup));
  fill("skipped", data.skipped.map((cause) => element("li", {}, cause)));
  fill("trends", trends.filter((t) => !t.kernel).map((trend) => trendCard(runs, trend)));
  fill("stages", stageBars(setup));
  fill("latency", trends.filter((t) => t.latency.length).map((trend) => latencyCard(runs, trend)));
  fill("peers", trends.flatMap((trend) => trend.peers.map((peer) => peerCard(runs, trend, peer))));
  fill("kernels", trends.filter((t) => t.kernel).map((trend) => trendCard(runs, trend)));
  charts.forEach((entry) => (entry.chart = entry.draw()));
}

for (const setup of data.setups) {
  const regressed = regressionsOf(setup).length;
  const label = `${regressed ? `[${count(regressed, "regression")}] ` : ""}${setup.label}`;
  machines.append(element("option", { value: setup.id }, label));
}
machines.onchange = () => (location.hash = machines.value);
addEventListener("hashchange", show);
matchMedia("(prefers-color-scheme: dark)").onchange = show;
show();
new ResizeObserver(() => {
  for (const { chart, holder } of charts.filter((c) => c.chart.width !== c.holder.clientWidth)) {
    chart.setSize({ width: holder.clientWidth, height: HEIGHT });
  }
}).observe(document.body);
