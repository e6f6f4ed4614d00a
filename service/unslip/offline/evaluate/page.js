// Draws what page.py gathered: both solutions' tracks and fix states, for each RTKLIB setting.

const SIDES = ["untouched", "repaired"];
// In the order of drawing. A mark's shape, or a bar's height, says what its colour says.
const LOOKS = [
  { kind: "coarse", title: "code only", states: ["single", "differential"], height: 4 },
  { kind: "float", title: "float", states: ["float"], height: 8 },
  { kind: "fixed", title: "fixed", states: ["fixed"], height: 14 },
];
const SHORT_SIDES = { untouched: "before", repaired: "after" };
const SETTING_PX = 68; // its name, both sides, and where they disagree
const MAP_LEFT_PX = 52;

const content = await (await unpacked(byId("data").textContent)).json();
const { evaluation, trials } = content;
const originMs = gpsMs(0, content.start_s);
const shows = (look, state) => look.states.includes(content.states[state]);
const change = (score, cell) => SIDES.map((side) => cell(score[side], score)).join(" → ");
const seconds = (value) => (value === null ? "–" : `${count(Number(rounded(value, 1)))} s`);

const FIGURES = [
  { title: "Fixed epochs", cell: (score) => change(score, (fixes) => `${((100 * fixes.fixed) / score.epochs).toFixed(1)}%`) },
  { title: "Lost fixes", cell: (score) => change(score, (fixes) => count(fixes.lost_fixes)) },
  { title: "Longest time to refix", cell: (score) => change(score, (fixes) => seconds(fixes.longest_refix_s)) },
  { title: "Median time to refix", cell: (score) => change(score, (fixes) => seconds(fixes.median_refix_s)) },
  { title: "Disagreeing fixes", note: "of those that both have", cell: (score) => `${count(score.disagreeing)} of ${count(score.both_fixed)}` },
];

function showSummary() {
  document.title = `${content.name} · unslip evaluation`;
  byId("name").textContent = content.name;
  const when = `${new Date(originMs).toISOString().slice(0, 19).replace("T", " ")} GPS time`;
  byId("subject").textContent = [when, counted(evaluation.rover_epochs, "epoch"), counted(trials.length, "RTKLIB setting")].join(" · ");
  byId("conclusion").textContent = content.conclusion;
  byId("conclusion").classList.add(evaluation.verdict);
  byId("disagreement").textContent = content.disagreement;
  if (content.stride > 1) byId("thinned").textContent = `One epoch in ${count(content.stride)} is drawn.`;
  showNotices(evaluation.warnings);
  byId("tiles").append(...FIGURES.map((figure) => tile(figure.title, figure.cell(evaluation), figure.note ?? "untouched → repaired")));
  const keys = () => [...LOOKS].reverse().map((look) => key(look.kind, look.title));
  byId("track-legend").append(...keys());
  byId("timeline-legend").append(...keys(), key("disagreeing", "fixes disagree"));
}

function showSettings() {
  const number = { class: "number" }, { tHead, tBodies } = byId("settings");
  tHead.rows[0].append(html("th", {}, "Setting"), ...FIGURES.map((figure) => html("th", number, figure.title)));
  evaluation.settings.forEach((score, index) => {
    tBodies[0].append(html("tr", {}, html("td", {}, score.name), ...FIGURES.map((figure) => html("td", number, figure.cell(score)))));
    byId("setting").append(html("option", { value: index }, score.name));
  });
  // The tracks begin with the setting whose gain is the median, and not the one that flatters most.
  const gain = (index) => evaluation.settings[index].repaired.fixed - evaluation.settings[index].untouched.fixed;
  byId("setting").value = [...trials.keys()].sort((a, b) => gain(a) - gain(b))[(trials.length - 1) >> 1];
}

const epochRange = () => [Number(byId("from").value), Number(byId("to").value)];

// The points of a track within the chosen time, for each look.
function pointsOf({ states, baselines_m }) {
  const [first, stop] = epochRange().map((epoch) => Math.ceil(epoch / content.stride));
  return LOOKS.map((look) => baselines_m.filter((_, at) => first <= at && at < stop && shows(look, states[at])));
}

// One scale for east and north, around the carrier-phase solutions: one from code alone may lie far off.
function mapOf(tracks, width, height) {
  const precise = tracks.flatMap((points) => points.slice(1).flat()), all = precise.length ? precise : tracks.flat(2);
  const [east, north] = [0, 1].map((part) => {
    const values = all.length ? all.map((point) => point[part]) : [0];
    const low = Math.min(...values), high = Math.max(...values);
    return { middle: (low + high) / 2, span: 1.1 * (high - low) + 0.1 };
  });
  const pxPerM = Math.min((width - MAP_LEFT_PX) / east.span, height / north.span);
  const power = 10 ** Math.floor(Math.log10(70 / pxPerM)), stepM = [1, 2, 5, 10].map((one) => one * power).find((one) => one * pxPerM >= 70);
  const ticks = ({ middle }, lengthPx) => {
    const first = Math.ceil((middle - (lengthPx / 2 - 8) / pxPerM) / stepM), last = Math.floor((middle + (lengthPx / 2 - 8) / pxPerM) / stepM);
    return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * stepM);
  };
  return {
    x: (eastM) => (width + MAP_LEFT_PX) / 2 + (eastM - east.middle) * pxPerM,
    y: (northM) => height / 2 - (northM - north.middle) * pxPerM,
    eastsM: ticks(east, width - MAP_LEFT_PX),
    northsM: ticks(north, height),
  };
}

function drawTracks() {
  const tracks = SIDES.map((side) => pointsOf(trials[byId("setting").value][side]));
  const width = byId(SIDES[0]).clientWidth, height = Math.min(440, width), { x, y, eastsM, northsM } = mapOf(tracks, width, height);
  SIDES.forEach((side, place) => {
    const grid = [
      ...northsM.map((metres) => valueTick({ left: MAP_LEFT_PX, right: width }, y(metres), rounded(metres, 2))),
      ...eastsM.map((metres) => svg("g", {}, svg("path", { class: "grid", d: `M${px(x(metres))} 0V${height}` }), svg("text", { x: px(x(metres)), y: height + 11 }, rounded(metres, 2)))),
    ];
    const dots = LOOKS.map((look, index) => {
      const inside = tracks[place][index].filter(([eastM, northM]) => x(eastM) >= MAP_LEFT_PX && y(northM) <= height);
      return svg("path", { class: `dots ${look.kind}`, d: inside.map(([eastM, northM]) => `M${px(x(eastM))} ${px(y(northM))}h0`).join("") });
    });
    update(byId(side), svg("svg", { viewBox: `0 0 ${width} ${height + AXIS_PX}`, role: "img", "aria-label": `The ${side} track` }, ...grid, ...dots));
  });
}

// A bar for each run whose mark is wanted. A short one is still wide enough to be seen.
function bars(axis, runs, wanted, kind, middle, height) {
  const boxes = [];
  forEachRun(runs, evaluation.rover_epochs, (first, stop, mark) => {
    const left = Math.max(axis.x(content.edges_s[first]), axis.left), right = Math.min(axis.x(content.edges_s[stop]), axis.right);
    if (wanted(mark) && right > left) boxes.push(box(left, middle - height / 2, Math.max(right - left, kind === "disagreeing" ? 2 : 0.2), height));
  });
  return svg("path", { class: `state ${kind}`, d: boxes.join("") });
}

function drawTimeline() {
  const axis = timeAxis(originMs, epochRange().map((epoch) => content.edges_s[epoch]), byId("timeline").clientWidth);
  const groups = trials.map((trial, index) => {
    const top = index * SETTING_PX, sides = SIDES.flatMap((side, place) => {
      const middle = top + 28 + 18 * place;
      const states = LOOKS.map((look) => bars(axis, trial[side].runs, (state) => shows(look, state), look.kind, middle, look.height));
      return [svg("text", { class: "value", x: axis.left - 5, y: middle }, SHORT_SIDES[side]), ...states];
    });
    const title = svg("text", { class: "title", x: axis.left, y: top + 10 }, evaluation.settings[index].name);
    return svg("g", {}, title, ...sides, bars(axis, trial.disagreeing, Boolean, "disagreeing", top + 58, 4));
  });
  update(byId("timeline"), axis.picture("The fix state of both solutions over time", trials.length * SETTING_PX, ...groups));
}

function draw() {
  drawTracks();
  drawTimeline();
}

function connect() {
  const [from, to] = [byId("from"), byId("to")], epochs = evaluation.rover_epochs;
  Object.assign(from, { min: 0, max: epochs - 1, value: 0 });
  Object.assign(to, { min: 1, max: epochs, value: epochs });
  from.oninput = () => ((to.value = Math.max(to.valueAsNumber, from.valueAsNumber + 1)), draw());
  to.oninput = () => ((from.value = Math.min(from.valueAsNumber, to.valueAsNumber - 1)), draw());
  byId("setting").onchange = drawTracks;
  addEventListener("resize", draw);
}

byId("main").hidden = false;
showSummary();
showSettings();
connect();
draw();
byId("main").dataset.ready = true;
