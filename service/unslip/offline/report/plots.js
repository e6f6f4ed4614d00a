// The report's pictures. `log` is what digest.py gathered, with times in milliseconds added by page.js.

const NO_RESIDUAL = -(2 ** 31);
const RESIDUAL_STEPS_PER_CYCLE = 100;
const SPIKE_CYCLES = 0.3;
const MOST_MARKERS = 2500; // each is an element of the page

const markerOf = (mark) =>
  mark === REPAIRED ? { size: 7, color: colour("repaired") } : { symbol: "line-ns", size: 6, line: { width: 2.5, color: colour("flagged") } };

// The timeline is redrawn for each zoom, in bins of two pixels that show the gravest mark within them.
function drawTimeline(log, rows, range, chosen) {
  const [fromMs, toMs] = range;
  const bins = Math.max(1, Math.floor((byId("timeline").clientWidth - MARGIN.l - MARGIN.r) / 2)), binMs = (toMs - fromMs) / bins;
  const bin = (ms) => Math.floor((ms - fromMs) / binMs);
  const z = [], names = [], satOfLine = [], spans = new Map(), repairs = [];
  const addLine = (sat, name, line) => {
    z.push(line);
    names.push(name);
    satOfLine.push(sat);
  };
  for (const { sat, signal, runs } of rows) {
    if (!spans.has(sat) && z.length) addLine(sat, "", []);
    const line = new Array(bins).fill(null);
    forEachRun(runs, log.startsMs.length, (first, end, mark) => {
      for (let column = first; mark !== NO_PHASE && column < end; column++) {
        const start = bin(log.startsMs[column]), stop = Math.min(Math.max(start + 1, bin(log.endsMs[column])), bins);
        for (let index = Math.max(start, 0); index < stop; index++) {
          line[index] = Math.max(line[index], mark >= REPAIRED && index > start ? CONTINUOUS : mark);
        }
        if (mark === REPAIRED && start >= 0 && start < bins) repairs.push([stamp(log.startsMs[column]), z.length]);
      }
    });
    spans.set(sat, [spans.get(sat)?.[0] ?? z.length, z.length]);
    addLine(sat, `${sat} ${signal}`, line);
  }
  const pitch = Math.min(Math.max(Math.floor(560 / z.length), rows.length < 2 * spans.size ? 6 : 5), 14);
  const shades = ["continuous", "pending", "repaired", "flagged"].map(colour);
  const traces = [{
    type: "heatmap", z, x0: stamp(fromMs + binMs / 2), dx: binMs, ygap: 1, showscale: false, hoverongaps: false,
    zmin: CONTINUOUS, zmax: NEW_ARC, colorscale: shades.map((shade, index) => [index / 3, shade]),
    text: z.map((line, index) => line.map((mark) => mark && `${names[index]}: ${MARKS[mark].replace("_", " ")}`)),
    hovertemplate: "%{text}<br>%{x}<extra></extra>",
  }];
  if (repairs.length <= MOST_MARKERS) {
    traces.push({ x: repairs.map(([x]) => x), y: repairs.map(([, y]) => y), mode: "markers", marker: { ...markerOf(REPAIRED), size: Math.min(Math.max(pitch, 6), 9) }, hoverinfo: "skip" });
  }
  const [top, bottom] = spans.get(chosen) ?? [];
  const frame = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: top - 0.9, y1: bottom + 0.9, line: { width: 1, color: colour("text") } };
  byId("timeline").satOfLine = satOfLine;
  return plot("timeline", traces, {
    height: (z.length + 1) * pitch + MARGIN.t + MARGIN.b,
    shapes: spans.has(chosen) ? [frame] : [],
    xaxis: timeAxis(range, { showgrid: false }),
    yaxis: axis({
      range: [z.length, -1], showgrid: false, zeroline: false, ticklabelstandoff: 6, tickfont: { size: 10.5 },
      tickvals: [...spans.values()].map(([first, last]) => (first + last) / 2),
      ticktext: [...spans.keys()].map((sat) => (sat === chosen ? `<b>${sat}</b>` : sat)),
    }),
  });
}

// Linear near zero and logarithmic far from it, so that half a cycle and a million both show.
const squeezed = (cycles) => Math.asinh(cycles / 0.25);

// The extremes of each column in view, as [column, cycles], with null where the line breaks.
function extremes(log, layers, first, [fromMs, toMs]) {
  const columns = log.startsMs.length, points = [];
  for (let column = 0; column < columns; column++) {
    if (log.endsMs[column] < fromMs || log.startsMs[column] > toMs) continue;
    const highest = layers[first * columns + column], lowest = -layers[(first + 1) * columns + column];
    if (highest !== NO_RESIDUAL) points.push(...[...new Set([highest, lowest])].map((steps) => [column, steps / RESIDUAL_STEPS_PER_CYCLE]));
    if ((highest === NO_RESIDUAL || log.endsMs[column] < log.startsMs[column + 1]) && points.at(-1)) points.push(null);
  }
  return points;
}

function residualPanel(log, row, layers, range, yaxis) {
  const marks = new Uint8Array(log.startsMs.length);
  forEachRun(row.runs, marks.length, (first, end, mark) => marks.fill(mark, first, end));
  const trace = (name, points, style) => ({
    name: `${row.sat} ${row.signal} ${name}`, yaxis, cliponaxis: false,
    x: points.map((point) => point && stamp(log.startsMs[point[0]])),
    y: points.map((point) => point && squeezed(point[1])),
    customdata: points.map((point) => point && point[1]),
    hovertemplate: `%{customdata:.2f} cycles ${name}<br>%{x}<extra></extra>`,
    ...style,
  });
  const before = extremes(log, layers, 0, range), after = extremes(log, layers, 2, range);
  const spikes = (points) => points.filter((point) => point && Math.abs(point[1]) >= SPIKE_CYCLES);
  const stems = spikes(before);
  // A jump whose phase was withheld gets the mark of the column that decided on it.
  const deciding = ([column]) => {
    while (marks[column] === PENDING || marks[column] === NO_PHASE) column++;
    return column;
  };
  const spiked = new Set(stems.map(deciding));
  const inView = [...marks.keys()].filter((column) => log.startsMs[column] >= range[0] && log.startsMs[column] <= range[1]);
  const heads = [NEW_ARC, REPAIRED].flatMap((mark) => {
    const quiet = inView.filter((column) => marks[column] === mark && !spiked.has(column));
    // A repair whose jump could not be measured here is hollow, or it would pass for a jump of zero.
    const symbol = quiet.map((column) => (layers[column] === NO_RESIDUAL ? "circle-open" : "circle"));
    const marker = { symbol, ...markerOf(mark) };
    const style = { mode: "markers", marker: markerOf(mark) }, name = MARKS[mark].replace("_", " ");
    return [
      trace(`as received, ${name}`, stems.filter((stem) => marks[deciding(stem)] === mark), style),
      trace(name, quiet.map((column) => [column, 0]), { ...style, marker, hovertemplate: `${name}<br>%{x}<extra></extra>` }),
    ];
  });
  const thin = (name) => ({ width: 1, color: colour(name) });
  const traces = [
    trace("as received", before.map((point) => (point && Math.abs(point[1]) < SPIKE_CYCLES ? point : null)), { mode: "lines", line: thin("received") }),
    trace("as received, jump", stems, { type: "bar", width: 1, marker: { color: colour("received"), line: thin("received") } }),
    trace("after unslip", after, { mode: "lines", line: thin("text") }),
    trace("after unslip, jump", spikes(after), { mode: "markers", marker: { size: 3.5, color: colour("text") } }),
    ...heads,
  ];
  return { traces, largest: [...before, ...after].reduce((most, point) => Math.max(most, Math.abs(point?.[1] ?? 0)), 1.5) };
}

function drawResiduals(log, rows, layersOfRows, range) {
  const axisName = (index) => `y${index ? index + 1 : ""}`;
  const panels = rows.map((row, index) => residualPanel(log, row, layersOfRows[index], range, axisName(index)));
  const largest = Math.max(...panels.map((panel) => panel.largest)), limit = 1.08 * squeezed(largest);
  const sizes = largest < 6 ? [0.5, 1, 2, 5] : largest < 1000 ? [1, 10, 100] : [1, 100, 1e4, 1e6];
  const ticks = [0, ...sizes.filter((size) => size <= largest).flatMap((size) => [size, -size])];
  const label = (cycles) => cycles.toLocaleString("en", { notation: "compact" }).replace("-", "−");
  const layout = {
    height: (rows.length === 1 ? 260 : 180 * rows.length) + MARGIN.t + MARGIN.b,
    barmode: "overlay", hovermode: "closest", annotations: [],
    xaxis: timeAxis(range, { anchor: axisName(rows.length - 1) }),
  };
  rows.forEach(({ sat, signal }, index) => {
    const domain = [1 - (index + 1) / rows.length, 1 - (index + 0.1) / rows.length];
    layout[axisName(index).replace("y", "yaxis")] = axis({ domain, range: [-limit, limit], tickvals: ticks.map(squeezed), ticktext: ticks.map(label), ticklabelstandoff: 6 });
    layout.annotations.push({ text: `<b>${sat} ${signal}</b>`, xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom", showarrow: false, font: { size: 12, color: colour("text") } });
  });
  return plot("residuals", panels.flatMap((panel) => panel.traces), layout);
}

function drawArcs({ edges_s, before, after }) {
  const span = (fromS, toS) => (toS <= 60 ? `${fromS}–${toS}<br>s` : `${fromS / 60}–${toS / 60}<br>min`);
  const classes = 1 + Math.max(0, ...[before, after].map((side) => side.arcs.findLastIndex(Boolean)));
  const x = [...edges_s.map((edgeS, index) => span(edges_s[index - 1] ?? 0, edgeS)), "longer"].slice(0, classes);
  const draw = (id, title, values, tickformat) =>
    plot(id, [[before, "as received", "received"], [after, "after unslip", "repaired"]].map(([side, name, shade]) => ({
      type: "bar", name, x, y: values(side).slice(0, classes), marker: { color: colour(shade) }, hovertemplate: `%{y} ${name}<extra></extra>`,
    })), {
      height: 240, margin: { ...MARGIN, t: 28, b: 38 }, bargap: 0.25, bargroupgap: 0.06, barcornerradius: 2, dragmode: false,
      title: { text: title, x: 0, xanchor: "left", font: { size: 12.5, color: colour("text") } },
      xaxis: axis({ type: "category", tickangle: 0, showgrid: false }), yaxis: axis({ tickformat, ticklabelstandoff: 6, nticks: 6, rangemode: "tozero" }),
    });
  return Promise.all([
    draw("arc-counts", "Number of arcs", (side) => side.arcs, ",~f"),
    draw("arc-shares", "Share of the time in arcs", (side) => side.total_s.map((totalS) => totalS / sum(side.total_s)), ".0%"),
  ]);
}
