// Polls the daemon and shows what it says.

const POLL_MS = 1000;
const PATIENCE_MS = 4000;
let wanted = new URLSearchParams(location.hash.slice(1)).get("receiver") ?? "";
let latest = null;
let answeredAt = null;

// Silence counts once it is longer than a few of the receiver's own intervals.
function inputState(health, rateHz) {
  if (health.link !== "connected") return [health.link_error ? "bad" : "waiting", health.link[0].toUpperCase() + health.link.slice(1)];
  if (health.data_age_s === null) return ["waiting", "No data yet"];
  return health.data_age_s > Math.max(5, 3 / (rateHz ?? 1 / 30)) ? ["bad", "Silent"] : ["good", "Receiving"];
}

function showTiles(health, history) {
  const satellites = history?.satellites ?? [], outcomes = history?.outcomes ?? {};
  const phases = satellites.flatMap(({ signals }) => signals).filter((one) => one.has_phase).length;
  const troubles = (...pairs) => pairs.filter(([number]) => number).map(([number, noun]) => counted(number, noun)).join(", ");
  const rate = history?.rate_hz && `${Number(history.rate_hz.toPrecision(2))} Hz`;
  const age = health.data_age_s > 1.5 && `last ${duration(health.data_age_s)} ago`;
  byId("tiles").replaceChildren(
    tile("Input", key(...inputState(health, history?.rate_hz)), health.input, health.link_error, troubles([health.link_reconnects, "reconnect"], [health.damaged_bytes, "damaged byte"])),
    tile("Broker", health.broker_connected ? key("good", "Connected") : key("bad", "Down"), health.broker, health.broker_error, troubles([health.dropped_messages, "dropped message"])),
    tile("Epochs", count(health.epochs), [rate, age].filter(Boolean).join(", ")),
    tile("Phases", count(phases), `from ${counted(satellites.length, "satellite")}`),
    tile("Repaired", key("repaired", count(outcomes.repaired ?? 0)), "the arc goes on", outcomes.retracted && `${count(outcomes.retracted)} retracted later`),
    tile("Flagged", key("flagged", count(outcomes.flagged ?? 0)), "a new arc begins"),
  );
}

function showSky(history) {
  const sky = byId("sky"), satellites = history?.satellites ?? [];
  if (!satellites.length) return sky.replaceChildren(html("p", { class: "empty" }, "No satellites."));
  const placed = satellites.filter((one) => "elevation_deg" in one), unplaced = satellites.length - placed.length;
  const legend = [key("continuous", "steady"), key("repaired", "just repaired"), key("new_arc", "new arc"), key("no_phase", "no phase")];
  const orbits = !placed.length ? " A sky plot needs broadcast orbits; there are none yet." : unplaced ? ` No orbit yet for ${counted(unplaced, "satellite")}.` : "";
  sky.replaceChildren(
    ...(placed.length ? [skyPlot(placed, history.timeline)] : []),
    html("div", { class: "legend" }, ...legend),
    strengthPlot(satellites, history.timeline, sky.clientWidth, placed.length ? 26 : 100),
    html("p", { class: "note" }, `C/N0 of each signal, in dB-Hz.${orbits}`),
  );
}

function showHistory(history) {
  const empty = (text) => html("p", { class: "empty" }, text);
  const timeline = byId("timeline");
  showSky(history);
  timeline.replaceChildren(history?.timeline.rows.length ? timelinePlot(history.timeline, timeline.clientWidth) : empty("No carrier phase yet."));
  const head = html("tr", {}, ...CASE_COLUMNS.map((column) => html("th", aligned(column), column.title)));
  const table = history?.cases.length && html("table", {}, html("thead", {}, head), html("tbody", {}, ...history.cases.map(caseRow)));
  byId("cases").replaceChildren(table || empty("No slips so far."));
}

// The buttons are kept from one answer to the next, so that they keep the keyboard's focus.
function showReceivers({ receivers, shown, history }) {
  const bar = byId("receivers");
  bar.hidden = receivers.length < 2;
  if (bar.children.length !== receivers.length) bar.replaceChildren(...receivers.map(() => html("button", { type: "button" })));
  receivers.forEach((health, index) => {
    const button = bar.children[index], isShown = health.receiver === shown;
    button.className = `key ${health.broker_connected ? inputState(health, isShown ? history?.rate_hz : null)[0] : "bad"}`;
    button.textContent = health.receiver;
    button.ariaPressed = isShown;
    button.onclick = () => {
      wanted = health.receiver;
      location.replace(`#${new URLSearchParams({ receiver: wanted })}`);
      refresh();
    };
  });
}

function showState(kind, word, banner) {
  if (byId("state").textContent !== word) byId("state").replaceChildren(key(kind, word));
  byId("banner").hidden = !banner;
  if (banner && byId("banner").textContent !== banner) byId("banner").textContent = banner;
  byId("main").classList.toggle("stale", kind === "bad");
}

const compiling = (status) => status.receivers.every(({ link }) => link === "starting");

function show(status) {
  const health = status.receivers.find(({ receiver }) => receiver === status.shown);
  byId("main").hidden = compiling(status);
  if (byId("main").hidden) return;
  byId("footer").textContent = `unslip ${status.version} · run ${health.run} · up ${duration(health.uptime_s)}`;
  document.title = `${health.receiver} · unslip`;
  byId("subject").textContent = `${health.receiver} · mode ${health.mode} · method ${health.method}`;
  const failures = health.engine_failures ? [`The engine failed on ${counted(health.engine_failures, "epoch")}, which went out with every phase flagged.`] : [];
  showReceivers(status);
  showNotices([...failures, ...health.notices]);
  showTiles(health, status.history);
  showHistory(status.history);
}

async function refresh() {
  const receiver = wanted;
  let status;
  try {
    const response = await fetch(`status.json?${new URLSearchParams({ receiver })}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error(response.statusText);
    status = await response.json();
  } catch {
    const since = answeredAt ? ` What you see is from ${answeredAt.toLocaleTimeString()}.` : "";
    return showState("bad", "Unreachable", `The daemon does not answer.${since} This page keeps trying.`);
  }
  if (receiver !== wanted) return;
  [latest, answeredAt] = [status, new Date()];
  if (compiling(status)) showState("waiting", "Compiling", "The daemon is compiling its kernels, which takes minutes on a first start. Data flows once that is done.");
  else showState("good", "Live");
  show(status);
}

addEventListener("resize", () => latest && show(latest));
for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
