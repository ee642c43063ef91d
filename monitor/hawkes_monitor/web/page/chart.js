// The flash-crash figure and the alert table, for the live page and the report.
// Data comes from chart.py, with times in ms.
"use strict";
const Hawkes = (() => {
  const HOUR = 3600e3;
  const SIGNS = { critical: "◆", warning: "◇" };
  const offsets = new Map();
  const formats = new Map();

  // Plotly knows no zones, so it is given the zone's wall-clock time.
  function local(ms, zone) {
    const slot = Math.floor(ms / (HOUR / 4)) * (HOUR / 4);
    if (!offsets.has(zone + slot)) {
      if (!formats.has(zone)) formats.set(zone, new Intl.DateTimeFormat("sv", { timeZone: zone, dateStyle: "short", timeStyle: "medium" }));
      offsets.set(zone + slot, Date.parse(formats.get(zone).format(slot).replace(" ", "T") + "Z") - slot);
    }
    return new Date(ms + offsets.get(zone + slot)).toISOString().slice(0, 23).replace("T", " ");
  }
  const clock = (ms, zone) => local(ms, zone).slice(0, 19);
  const ratio = (value) => (value == null ? "–" : value.toFixed(2));
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  // Plotly reads tags in its labels.
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const wrapped = (text) => plain(text).replace(/(.{40,}?) /g, "$1<br>");

  function element(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function blockTraces(data, at) {
    const b = data.blocks;
    // A line joins only neighbouring blocks that are ok.
    const step = b.end.reduce((least, end, i) => (i ? Math.min(least, end - b.end[i - 1]) : least), Infinity);
    const runs = [];
    b.end.forEach((end, i) => {
      if (b.status[i] !== "ok") return;
      if (i && b.status[i - 1] === "ok" && end - b.end[i - 1] === step) runs.at(-1).push(i);
      else runs.push([i]);
    });
    const pick = (rows, values) => ({ x: rows.map((i) => (i == null ? null : at(b.end[i]))), y: rows.map((i) => (i == null ? null : values[i])) });
    const ok = runs.flatMap((run) => [...run, null]);
    const band = (low, high, name, shade, more) => ({
      x: runs.flatMap((run) => [...pick([...run, ...[...run].reverse()], low).x, null]),
      y: runs.flatMap((run) => [...run.map((i) => low[i]), ...run.map((i) => high[i]).reverse(), null]),
      name, mode: "lines", fill: "toself", fillcolor: colour(shade) + "30", line: { width: 0 }, hoverinfo: "skip", ...more,
    });
    const told = (rows) => ({
      ...pick(rows, b.n), hoverinfo: "text",
      hovertext: rows.map((i) => i == null ? "" :
        `block ñ ${ratio(b.n[i])} (${ratio(b.n_low[i])} to ${ratio(b.n_high[i])})<br>ending ${clock(b.end[i], data.zone)}<br>` +
        `${b.events[i]} events in ${b.windows[i]} windows<br>${b.status[i]} ${b.flags[i]}` +
        [b.status[i], ...b.flags[i].split(" ")].filter((flag) => flag in data.meanings).map((flag) => `<br>${wrapped(data.meanings[flag])}`).join("")),
    });
    const where = (test) => b.end.map((_, i) => i).filter((i) => b.n[i] != null && test(i));
    const size = b.end.length > 300 ? 4 : 6;
    const marked = (name, rows, symbol, shade) => rows.length && { ...told(rows), name, mode: "markers", marker: { symbol, size: symbol.startsWith("x") ? 9 : size * 1.7, color: colour(shade) } };
    const flagged = (flag) => where((i) => b.flags[i].includes(flag));
    const corrected = { legendgroup: "corrected", visible: "legendonly" };
    return [
      band(b.n_low, b.n_high, "10–90% band", "blue"),
      band(b.n_corrected_low, b.n_corrected_high, "", "green", { ...corrected, showlegend: false }),
      { ...told(ok), name: "block ñ", mode: "lines+markers", line: { color: colour("blue"), width: size / 3 }, marker: { size } },
      { ...pick(ok, b.n_corrected), ...corrected, name: "corrected n", mode: "lines", line: { color: colour("green"), width: 1.5, dash: "dashdot" } },
      b.fit && { ...pick(ok, b.fit), name: "likelihood fit", mode: "lines", line: { color: colour("violet"), width: 1.5, dash: "dot" } },
      marked("incomplete or sparse", where((i) => !["ok", "suspect"].includes(b.status[i])), "circle-open", "quiet"),
      marked("suspect: the feed faltered", where((i) => b.status[i] === "suspect"), "circle-x-open", "violet"),
      marked("shift", flagged("shift"), "diamond-open", "amber"),
      marked("throttled", flagged("throttled"), "x-thin-open", "red"),
      marked("bundled", flagged("bundled"), "square-open", "violet"),
    ];
  }

  function windowTraces(data, at) {
    const x = data.time.map(at);
    const line = (name, y, yaxis, shade, style, more) => ({ x, y, name, yaxis, mode: "lines", line: { color: colour(shade), width: 1.2, ...style }, ...more });
    const level = (y, yaxis, showlegend) => y.some((value) => value != null) && line("alert level", [...y, y.at(-1)], yaxis, "red", { dash: "dot", width: 1, shape: "hv" },
      { x: [...data.levels.time, data.span[1]].map(at), legendgroup: "level", showlegend });
    return [
      data.price.some((price) => price != null) && line("mid price", data.price, "y4", "ink", { width: 1.6 }, { showlegend: false }),
      level(data.levels.branching_ratio, "y2", true), level(data.levels.activity, "y3", false),
      line(`rolling ñ, W = ${data.window_s} s`, data.rolling, "y2", "blue", { width: 1.6 }, { showlegend: false }),
      ...data.scales.map(([name, y], i) =>
        line(`rolling, W = ${name} s`, y, "y2", ["green", "amber", "violet"][i % 3], { dash: ["dot", "dash", "dashdot"][i % 3] }, { visible: "legendonly" })),
      line("events a second", data.rate, "y3", "quiet", { width: 1 }, { showlegend: false }),
    ];
  }

  function alertTraces(data, at) {
    return Object.keys(SIGNS).map((severity) => {
      const own = data.alerts.filter((alert) => alert.severity === severity);
      const critical = severity === "critical";
      return own.length && {
        x: own.map((alert) => at(alert.start)), y: own.map(() => (critical ? 0.7 : 0.3)), yaxis: "y5",
        name: `${severity} alert`, mode: "markers", cliponaxis: false, hoverinfo: "text",
        marker: { symbol: critical ? "diamond-tall" : "diamond-tall-open", size: 11, color: colour(critical ? "red" : "amber") },
        hovertext: own.map((alert) => `${clock(alert.start, data.zone)}<br>${wrapped(`${severity} ${alert.rule}: ${alert.summary}`)}`),
      };
    });
  }

  // One path for each kind of shading: a month has hundreds of spans, and shapes are slow.
  function shading(spans, at, name, fillcolor, fillpattern) {
    return spans.length && {
      x: spans.flatMap(([start, end]) => [at(start), at(start), at(end), at(end), null]),
      y: spans.flatMap(() => [0, 1, 1, 0, null]),
      yaxis: "y6", name, showlegend: Boolean(name), mode: "lines", line: { width: 0 }, fill: "toself", fillcolor, fillpattern, hoverinfo: "skip",
    };
  }

  // Fit each y axis to what the x range shows, so that a zoom on a crash fills the panel.
  function fit(target) {
    const [from, to] = target.layout.xaxis.range;
    const ranges = {};
    for (const axis of ["y", "y2", "y3", "y4"]) {
      if (axis === "y4" && !target.data.some((trace) => trace.yaxis === axis)) continue;
      let [low, high] = [Infinity, -Infinity];
      for (const trace of target.data) {
        if ((trace.yaxis ?? "y") !== axis || trace.visible === "legendonly") continue;
        trace.y.forEach((y, i) => {
          if (y != null && trace.x[i] >= from && trace.x[i] <= to) [low, high] = [Math.min(low, y), Math.max(high, y)];
        });
      }
      if (low > high) [low, high] = [0, 1];
      if (axis === "y" || axis === "y2") [low, high] = [Math.max(Math.min(low, 0), -1.5), 1];
      if (axis === "y3") low = 0;
      const margin = (high - low || 1) * 0.05;
      ranges[`yaxis${axis.slice(1)}.range`] = [low - margin, high + margin];
    }
    return Plotly.relayout(target, ranges);
  }

  function whole(data) {
    const margin = (data.span[1] - data.span[0]) / 100;
    return [local(data.span[0], data.zone), local(data.span[1] + margin, data.zone)];
  }

  async function draw(target, data, { simulated = false, view = "" } = {}) {
    const at = (ms) => local(ms, data.zone);
    const narrow = target.clientWidth < 600;
    const priced = data.price.some((price) => price != null);
    const gaps = (kind) => data.gaps.filter((gap) => gap[2] === kind);
    const firing = data.alerts.filter((a) => a.severity === "critical").map((a) => [a.start, a.end ?? data.span[1]]);
    const traces = [
      ...blockTraces(data, at), ...windowTraces(data, at), ...alertTraces(data, at),
      shading(gaps("closed"), at, "closed or no data", colour("quiet") + "22"),
      shading(gaps("missing"), at, "unobserved", colour("quiet") + "22", { shape: "/", size: 7, solidity: 0.1, fgcolor: colour("quiet") + "88", bgcolor: colour("quiet") + "22" }),
      shading(gaps("doubtful"), at, "feed in doubt", colour("violet") + "30"),
      shading(gaps("unready"), at, "no alert levels yet", colour("amber") + "22"),
      shading(firing, at, "", colour("red") + "1c"),
    ].filter(Boolean);
    if (target.dataset.view !== data.symbol + view) target.zoomed = null;
    target.dataset.view = data.symbol + view;
    const hidden = new Map((target.data ?? []).map((trace) => [trace.legendgroup ?? trace.name, trace.visible]));
    for (const trace of traces) trace.visible = hidden.get(trace.legendgroup ?? trace.name) ?? trace.visible;
    const axis = (text, domain, more) => ({ title: { text, standoff: 12 }, domain, gridcolor: colour("line"), zerolinecolor: colour("quiet"), fixedrange: true, automargin: true, ...more });
    const layout = {
      paper_bgcolor: colour("paper"), plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: colour("ink"), family: "system-ui, sans-serif", size: narrow ? 10 : 12 },
      margin: { l: 40, r: 10, t: 10, b: 40 }, hovermode: "closest", dragmode: narrow ? false : "zoom",
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
      xaxis: { type: "date", anchor: "y3", range: target.zoomed ?? whole(data), showgrid: false, ticks: "outside", tickcolor: colour("line"), automargin: true, title: { text: `${plain(data.symbol)}${simulated ? " (SIMULATED)" : ""}, time in ${data.zone}` } },
      yaxis: axis("block ñ", priced ? [0.36, 0.6] : [0.44, 0.94]),
      yaxis2: axis("rolling ñ", priced ? [0.18, 0.32] : [0.2, 0.4]),
      yaxis3: axis("events/s", [0, priced ? 0.14 : 0.16]),
      yaxis4: axis("mid price", [0.64, 0.94], { visible: priced, zeroline: false, exponentformat: "none" }),
      yaxis5: { domain: [0.95, 1], range: [0, 1], visible: false, fixedrange: true },
      yaxis6: { domain: [0, 1], range: [0, 1], visible: false, fixedrange: true },
    };
    const fresh = !target.data;
    await Plotly.react(target, traces, layout, { responsive: true, displayModeBar: false, doubleClick: false, showTips: false });
    target.whole = whole(data);
    if (fresh) {
      target.on("plotly_relayout", (change) => {
        if (!("xaxis.range[0]" in change)) return;
        target.zoomed = target.layout.xaxis.range;
        fit(target);
      });
      target.on("plotly_restyle", () => fit(target));
      target.on("plotly_doubleclick", () => zoomTo(target, null, null));
    }
    await fit(target);
  }

  // Show the hours around an alert, or with none everything.
  async function zoomTo(target, data, alert) {
    const around = alert && 360e3 * data.window_s;
    target.zoomed = alert && [Math.max(alert.start - around, data.span[0]), Math.min((alert.end ?? alert.start) + 1.5 * around, data.span[1])].map((ms) => local(ms, data.zone));
    await Plotly.relayout(target, { "xaxis.range": target.zoomed ?? target.whole });
    await fit(target);
  }

  // What each status and flag in the chart means.
  function meanings(data) {
    const present = new Set([...data.blocks.status, ...data.blocks.flags.flatMap((flags) => flags.split(" "))]);
    return Object.entries(data.meanings).filter(([name]) => present.has(name)).flatMap(([name, text]) => [element("dt", name.replace("_", " ")), element("dd", text)]);
  }

  function lasted(alert) {
    const seconds = Math.round((alert.end - alert.start) / 1000);
    return alert.end == null ? "firing now" : seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  }

  function alertTable(table, alerts, zoneOf, onPick) {
    table.replaceChildren();
    if (!alerts.length) return table.insertRow().append(element("td", "No alert has fired.", "quiet"));
    const named = "symbol" in alerts[0];
    const heads = ["Fired", ...(named ? ["Symbol"] : []), "Severity", "Lasted", "What was seen"];
    table.createTHead().insertRow().append(...heads.map((head) => element("th", head)));
    const body = table.createTBody();
    for (const alert of alerts) {
      const time = element("td", "", "whole");
      const zone = zoneOf(alert);
      time.append(Object.assign(element("button", clock(alert.start, zone) + (named ? ` ${zone.split("/").at(-1).replace("_", " ")}` : ""), "link"), { title: "Show it in the chart", onclick: () => onPick(alert) }));
      body.insertRow().append(
        time, ...(named ? [element("td", alert.symbol, alert.symbol.length < 20 ? "whole" : "")] : []),
        element("td", `${SIGNS[alert.severity]} ${alert.severity}`, `${alert.severity} whole`),
        element("td", lasted(alert), "whole"), element("td", alert.summary),
      );
    }
  }

  const about = (data) => `${clock(data.span[0], data.zone).slice(0, 16)} to ${clock(data.span[1], data.zone).slice(0, 16)} (${data.zone}), windows of ${data.window_s} s`;
  const key = (data) =>
    "Blocks are drawn at their ends; red shading lasts while a critical alert fires. Click an alert to zoom to it, and the legend for the corrected n and other window sizes." +
    (data.levels.price.at(-1) == null ? "" : ` The latest level for the price is a move of ${data.levels.price.at(-1).toPrecision(2)} within half a block.`) +
    (data.merged > 1 ? ` Away from critical alerts, the lower panels show the highest of every ${data.merged} windows.` : "");

  return { SIGNS, about, alertTable, clock, colour, draw, element, key, lasted, local, meanings, plain, ratio, zoomTo };
})();
