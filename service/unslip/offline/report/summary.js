// The report's words and counts. They cover the whole log, and never change. `log` is what digest.py gathered.

function finding({ repaired = 0, bridged = 0, flagged = 0, retracted = 0, new_arcs }, unannounced, length) {
  const slips = repaired + flagged + retracted;
  const head = slips ? `${counted(slips + bridged, "break")} in ${length}.` : `No slips found in ${length}.`;
  const rest = [
    slips && `The receiver's lock flags and gaps showed ${count(slips + bridged - unannounced)}, and unslip's own tests raised ${count(unannounced)}.`,
    !slips && bridged && `${counted(bridged, "break")} in lock or data left no jump.`,
    !slips && new_arcs && `${counted(new_arcs, "new arc")} began after a long gap or a restart.`,
  ];
  return [html("strong", {}, head), ...rest.filter(Boolean).map((sentence) => ` ${sentence}`)];
}

function arcTable({ edges_s, before, after }) {
  const span = (fromS, toS) => (toS <= 60 ? `${fromS}–${toS} s` : `${fromS / 60}–${toS / 60} min`);
  const classes = 1 + Math.max(0, ...[before, after].map((side) => side.arcs.findLastIndex(Boolean)));
  const names = [...edges_s.map((edgeS, index) => span(edges_s[index - 1] ?? 0, edgeS)), "Longer"].slice(0, classes);
  const row = (name, cell) => html("tr", {}, html("td", {}, name), ...[before, after].map((side) => html("td", { class: "number" }, ...cell(side))));
  const share = (side, index) => html("span", {}, `${Math.round((100 * side.total_s[index]) / (sum(side.total_s) || 1))}%`);
  return [
    html("tr", {}, html("th", {}, "Length"), html("th", { class: "number" }, "As received"), html("th", { class: "number" }, "After unslip")),
    ...names.map((name, index) => row(name, (side) => [count(side.arcs[index]), share(side, index)])),
    row("All", (side) => [count(sum(side.arcs)), html("span", {})]),
    row("Mean", (side) => [duration(sum(side.total_s) / Math.max(1, sum(side.arcs)))]),
  ];
}

function showSummary(log, satellites) {
  const counts = { ...log.cases.kinds, new_arcs: log.new_arcs }, length = duration(log.ends_s.at(-1)), all = sum(Object.values(log.cases.kinds));
  const start = new Date(Math.round(log.originMs / 1000) * 1000).toISOString();
  const rate = log.interval_s > 1.5 ? `every ${duration(log.interval_s)}` : `at ${Number((1 / log.interval_s).toPrecision(2))} Hz`;
  document.title = `${log.name} · unslip report`;
  update(byId("name"), log.name);
  update(byId("subject"), `${log.origin.week === null ? "week unknown," : start.slice(0, 10)} ${start.slice(11, 19)} GPS time · mode ${log.settings.mode} · method ${log.settings.method}`);
  update(byId("finding"), ...finding(counts, log.cases.unannounced, length));
  update(
    byId("tiles"),
    tile("Length", length, `${counted(log.epochs, "epoch")} ${log.epochs > 1 ? rate : ""}`, log.clock_steps && counted(log.clock_steps, "clock step")),
    tile("Satellites", count(satellites.length), `${counted(log.rows.length, "signal")} with a phase`),
    ...breakTiles(counts, "in this log"),
    tile("Withheld", key("pending", `${Number(((100 * log.withheld_phases) / log.phases).toPrecision(2))}%`), `${count(log.withheld_phases)} of ${counted(log.phases, "phase")}, left out while in doubt`),
  );
  showNotices([
    MODE_NOTICES[log.settings.mode],
    ...log.notices,
    log.time_jumps && `The time tags jump or repeat ${counted(log.time_jumps, "time")}. The plots run on without the jumps; the table gives the tags.`,
    log.signals_left_out && `The plots show only the first ${counted(log.rows.length, "signal")}.`,
  ].filter(Boolean));
  update(byId("arcs"), ...arcTable(log.arcs));
  update(byId("columns"), log.epochs_per_column > 1 && `Lines keep the extremes of every ${count(log.epochs_per_column)} epochs.`);
  update(byId("thinned"), log.thinned && `The table and the markers hold an even selection of the ${count(all)} breaks; unslip repair --events lists them all.`);
  const withdrawals = counts.retracted ? ["undone", "retracted"] : [];
  update(byId("timeline-legend"), ...legend("continuous", "pending", "repaired", "bridged", "new_arc", ...withdrawals));
  update(byId("levels-legend"), ...levelsLegend(withdrawals));
  update(byId("levels-note"), LEVELS_NOTE);
  update(byId("glossary"), ...glossary());
  const settings = Object.entries(log.settings).filter(([, value]) => value !== null).map((pair) => pair.join(" = "));
  update(byId("footer"), [`unslip ${log.version}`, ...settings].join(" · "));
}
