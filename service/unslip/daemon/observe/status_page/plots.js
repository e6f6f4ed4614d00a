// The status page's pictures. They are redrawn every second, on small boards too, so they are plain SVG.

const svg = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const box = (x, y, width, height) => `M${x.toFixed(1)} ${y}h${width.toFixed(1)}v${height}h${(-width).toFixed(1)}z`;
const disc = (x, y, radius) => `M${x.toFixed(1)} ${y - radius}a${radius} ${radius} 0 1 0 .01 0z`;
const RECENT_S = 10;

// What each satellite's mark in the sky stands for: its latest event, if that is recent.
function recentMarks({ ages_s, rows }) {
  const marks = new Map();
  for (const { sat, runs } of rows) {
    forEachRun(runs, ages_s.length, (_, end, mark) => {
      if (mark >= REPAIRED && ages_s[end - 1] <= RECENT_S) marks.set(sat, Math.max(mark, marks.get(sat) ?? mark));
    });
  }
  return marks;
}

// Pushes points apart until their discs no longer cover each other's names.
function spread(points, leastDistance) {
  for (let round = 0; round < 30; round++) {
    points.forEach((one, index) => {
      for (const other of points.slice(index + 1)) {
        const dx = other.x - one.x || 0.01, dy = other.y - one.y, push = Math.max(leastDistance / Math.hypot(dx, dy) - 1, 0) / 2;
        [one.x, one.y, other.x, other.y] = [one.x - dx * push, one.y - dy * push, other.x + dx * push, other.y + dy * push];
      }
    });
  }
  return points;
}

function skyPlot(satellites, timeline) {
  const radius = 166, marks = recentMarks(timeline);
  const place = (azimuthDeg, elevationDeg) => {
    const distance = (radius * (90 - Math.max(elevationDeg, -5))) / 90, angle = (azimuthDeg * Math.PI) / 180;
    return { x: distance * Math.sin(angle), y: -distance * Math.cos(angle) };
  };
  const picture = svg("svg", { class: "sky", viewBox: "-186 -186 372 372", role: "img", "aria-label": "Satellites by azimuth and elevation" });
  picture.append(svg("path", { class: "grid", d: `M${-radius} 0H${radius}M0 ${-radius}V${radius}` }));
  for (const elevationDeg of [0, 30, 60]) picture.append(svg("circle", { class: "grid", r: -place(0, elevationDeg).y }));
  for (const elevationDeg of [30, 60]) picture.append(svg("text", { x: 13, y: place(0, elevationDeg).y - 7 }, `${elevationDeg}°`));
  for (const [name, x, y] of [["N", 0, -1], ["E", 1, 0], ["S", 0, 1], ["W", -1, 0]]) picture.append(svg("text", { x: x * 177, y: y * 177 }, name));
  const points = spread(satellites.map((one) => place(one.azimuth_deg, one.elevation_deg)), 25);
  for (const [index, { sat, signals, azimuth_deg, elevation_deg }] of satellites.entries()) {
    const mark = marks.get(sat) ?? (signals.some((one) => one.has_phase) ? CONTINUOUS : NO_PHASE), { x, y } = points[index];
    const shape = svg("rect", { x: x - 13, y: y - 13, width: 26, height: 26, rx: mark === NEW_ARC ? 4 : 13 });
    const title = svg("title", {}, `${sat}: azimuth ${azimuth_deg}°, elevation ${elevation_deg}°`);
    picture.append(svg("g", { class: `satellite ${MARKS[mark]}` }, title, shape, svg("text", { x, y }, sat)));
  }
  return picture;
}

// C/N0 of every signal, as a group of bars for each satellite.
function strengthPlot(satellites, timeline, width, barsPx) {
  const left = 20, rowPx = barsPx + 25, fullDbhz = 55, marks = recentMarks(timeline);
  const mostPerRow = Math.max(1, Math.floor((width - left) / 26)), rows = Math.ceil(satellites.length / mostPerRow);
  const perRow = Math.max(Math.ceil(satellites.length / rows), Math.min(mostPerRow, 8)), pitch = (width - left) / perRow;
  const picture = svg("svg", { class: "strength", viewBox: `0 0 ${width} ${rows * rowPx}`, role: "img", "aria-label": "Signal strength by satellite" });
  const level = (row, dbhz) => row * rowPx + 4 + barsPx * (1 - Math.min(Math.max(dbhz, 0), fullDbhz) / fullDbhz);
  for (let row = 0; row < rows; row++) {
    for (const dbhz of barsPx > 50 ? [0, 25, 50] : [0, 50]) {
      picture.append(svg("path", { class: "grid", d: `M${left} ${level(row, dbhz)}H${width}` }), svg("text", { x: 7, y: level(row, dbhz) }, dbhz));
    }
  }
  satellites.forEach(({ sat, signals }, index) => {
    const row = Math.floor(index / perRow), centre = left + ((index % perRow) + 0.5) * pitch;
    const barPx = Math.min(9, (pitch - 7) / signals.length);
    signals.forEach(({ signal, cn0_dbhz, has_phase }, column) => {
      const top = level(row, cn0_dbhz ?? 0), x = centre + (column - signals.length / 2) * barPx;
      const kind = MARKS[has_phase ? (marks.get(sat) ?? CONTINUOUS) : NO_PHASE];
      const title = svg("title", {}, `${sat} ${signal}: ${cn0_dbhz ?? "unknown"} dB-Hz`);
      picture.append(svg("path", { class: kind, d: box(x, top, barPx - 1, level(row, 0) - top) }, title));
    });
    picture.append(svg("text", { x: centre, y: level(row, 0) + 9 }, sat));
  });
  return picture;
}

function timelinePlot({ ages_s, rows }, width) {
  const columns = ages_s.length, left = 32, right = width - 15;
  const steps = ages_s.slice(1).map((age, index) => ages_s[index] - age).sort((a, b) => a - b);
  const columnS = steps[steps.length >> 1] || 1;
  const spanS = Math.min(Math.max(ages_s[0], 30 * columnS), 200 * columnS);
  const x = (ageS) => right - ((right - left) * Math.min(Math.max(ageS, 0), spanS)) / spanS;
  // A column ends where the next begins, unless the data stopped in between.
  const joined = (column) => column + 1 < columns && ages_s[column] - ages_s[column + 1] < 1.5 * columnS;
  const endAge = (column) => (joined(column) ? ages_s[column + 1] : ages_s[column] - columnS);

  const satellites = new Map();
  for (const row of rows) satellites.set(row.sat, [...(satellites.get(row.sat) ?? []), row]);
  const pitch = Math.min(Math.max(Math.floor((430 - 4 * satellites.size) / rows.length), 4), 14);
  const paths = MARKS.map(() => ""), labels = [], hovers = [];
  let top = 4;
  for (const [sat, signals] of satellites) {
    const height = Math.max(signals.length * pitch, 8);
    labels.push(svg("text", { class: "label", x: 0, y: top + height / 2 }, sat));
    signals.forEach(({ signal, runs }, index) => {
      const y = top + (height - signals.length * pitch) / 2 + index * pitch, thick = Math.min(pitch - 1, 7), middle = y + pitch / 2;
      forEachRun(runs, columns, (first, end, mark) => {
        if (mark === NO_PHASE) return;
        for (let start = first, column = first; column < end; column++) {
          if (ages_s[column] <= spanS && mark === REPAIRED) paths[mark] += disc(x(ages_s[column]), middle, 3.5);
          if (ages_s[column] <= spanS && mark === NEW_ARC) paths[mark] += box(x(ages_s[column]) - 1.2, y - 1, 2.4, pitch + 2);
          if (column + 1 < end && joined(column)) continue;
          const from = x(ages_s[start]);
          paths[mark === PENDING ? PENDING : CONTINUOUS] += box(from, Math.round(middle - thick / 2), x(endAge(column)) - from + 0.2, thick);
          start = column + 1;
        }
      });
      hovers.push(svg("path", { class: "hover", d: box(left, y, right - left, pitch) }, svg("title", {}, `${sat} ${signal}`)));
    });
    top += height + 4;
  }
  const picture = svg("svg", { viewBox: `0 0 ${width} ${top + 18}`, role: "img", "aria-label": "Arcs and repairs of each signal" });
  const tickS = [5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600].find((step) => ((right - left) * step) / spanS > 64) ?? spanS / 2;
  for (let ageS = 0; ageS <= spanS; ageS += tickS) {
    const name = ageS ? `−${tickS < 60 ? `${ageS} s` : `${rounded(ageS / 60, 1)} min`}` : "latest";
    picture.append(svg("path", { class: "grid", d: `M${x(ageS)} 0V${top}` }), svg("text", { x: x(ageS), y: top + 10 }, name));
  }
  picture.append(...paths.map((d, mark) => svg("path", { class: MARKS[mark], d })), ...labels, ...hovers);
  return picture;
}
