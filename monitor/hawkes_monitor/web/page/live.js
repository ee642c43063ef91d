// The live page: asks the monitor once a second and shows what it says. Text is only ever text.
"use strict";
(() => {
  const { SIGNS, element, ratio } = Hawkes;
  const $ = (id) => document.getElementById(id);
  const count = (number) => number.toLocaleString("en");
  const shown = new Map();
  let picked = new URLSearchParams(location.hash.slice(1)).get("symbol");
  let symbol, heardAt, zoomWanted, wake = () => {}, again = false;

  async function ask(path, query) {
    const token = sessionStorage.getItem("token");
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {}, signal: AbortSignal.timeout(8000),
    });
    $("login").hidden = response.status !== 401;
    if (!response.ok) throw new Error(`it answered ${response.status}`);
    return response;
  }

  // Leave a part alone while its data is the same, so that focus and selections survive.
  function changed(part, value) {
    const text = JSON.stringify(value);
    return shown.get(part) !== text && shown.set(part, text);
  }

  function refresh() {
    again = true;
    wake();
  }

  function pick(name) {
    picked = name;
    history.replaceState(null, "", `#${new URLSearchParams({ symbol: name })}`);
    refresh();
  }

  function state(row) {
    const severity = [null, "warning", "critical"][row.alert];
    if (severity) return element("span", `${SIGNS[severity]} ${severity}`, `${severity} whole`);
    if (row.ended) return element("span", "feed ended", "quiet");
    if (row.stale) return element("span", "no fresh data", "warning");
    if (row.doubt) return Object.assign(element("span", "feed in doubt", "warning"), { title: row.doubt });
    if (row.unusualness != null) return element("span", `${Math.round(100 * row.unusualness)}%`);
    return element("span", row.warm_up < 1 ? "warming up" : "–", "quiet");
  }

  function showList({ rows, matches, health }) {
    if (!changed("list", [rows, symbol, matches])) return;
    const body = $("symbols");
    // Rows are reused, so that a click is not lost to an update.
    while (body.rows.length > rows.length) body.deleteRow(-1);
    rows.forEach((row, at) => {
      const line = body.rows[at] ?? body.insertRow();
      if (!line.cells.length) [0, 1, 2].map(() => line.insertCell())[0].append(element("button", "", "link"));
      Object.assign(line.cells[0].firstChild, { textContent: row.symbol, onclick: () => pick(row.symbol) });
      line.cells[1].textContent = ratio(row.n);
      line.cells[2].replaceChildren(state(row));
      line.ariaCurrent = row.symbol === symbol ? "true" : null;
    });
    $("matches").textContent = matches > rows.length ? `The first ${rows.length} of ${count(matches)}; search for others.`
      : matches ? "" : health.symbols ? "No symbol matches." : "None yet.";
  }

  function showHealth({ health, broker }) {
    const listed = (counts) => Object.entries(counts).map(([why, n]) => `${count(n)} ${why.replaceAll("_", " ")}`).join(", ") || "none";
    const facts = {
      Broker: `${broker}${health.connected ? "" : " (not connected)"}`, Symbols: count(health.symbols), Messages: count(health.messages),
      Refused: listed(health.messages_dropped), "Quotes dropped": listed(health.quotes_dropped),
      "Losses, gaps": `${count(health.losses)}, ${count(health.gaps)}`, Lag: `${health.lag_s} s`,
    };
    $("health").replaceChildren(...Object.entries(facts).flatMap(([name, text]) => [element("dt", name), element("dd", text)]));
    $("faults").replaceChildren(...health.alerts.map((alert) => element("p", `${SIGNS[alert.severity]} ${alert.summary}`, alert.severity)));
    const fault = !health.connected ? "▲ No broker" : health.alerts.length ? `△ ${health.alerts.length} feed alert(s)` : "";
    Object.assign($("status"), { textContent: fault || "● Connected", className: fault ? "warning" : "quiet" });
  }

  function showNow(row, broker) {
    $("tools").hidden = !row;
    $("empty").hidden = Boolean(row);
    $("empty").textContent = `Publish to ${broker} on hawkes/events/<symbol>, or try “hawkes-replay publish flash-crash --speed 600”.`;
    $("name").textContent = row?.symbol ?? "Waiting for quotes";
    $("simulated").hidden = !/simulated/i.test(row?.symbol ?? "");
    $("state").replaceChildren(...(row && (row.alert || row.stale || row.ended) ? [state(row)] : []));
    if (row?.doubt && !row.ended) $("state").append(element("span", ` Feed in doubt: ${row.doubt}. ñ and activity wait until it is sound again.`, "warning"));
    const figures = !row ? {} : {
      "rolling ñ": ratio(row.n), "events a second": row.rate?.toFixed(1) ?? "–", "mid price": row.price ?? "–",
      [`event time (${row.zone})`]: row.time == null ? "–" : Hawkes.clock(row.time * 1000, row.zone),
    };
    $("now").replaceChildren(...Object.entries(figures).map(([name, value]) => {
      const figure = element("div", "");
      figure.append(element("b", value), element("span", name, "quiet"));
      return figure;
    }));
    const filling = row && row.n == null && row.filled < 0.9;
    $("warm").hidden = !row || row.stale || row.ended || !(filling || row.warm_up < 1);
    if ($("warm").hidden) return;
    $("progress").value = filling ? row.filled / 0.9 : row.warm_up;
    $("warm-text").textContent = `Warming up: ${Math.floor(100 * $("progress").value)}% of ` +
      (filling ? "the windows that a first estimate needs." : "the hour of history that alert levels need.");
  }

  async function showChart(row) {
    const dark = matchMedia("(prefers-color-scheme: dark)").matches;
    const blocks = $("range").value;
    if (changed("chart", [row?.symbol, row?.cursor, row?.ended, row?.alert, blocks, dark, innerWidth, zoomWanted])) {
      const data = row && await (await ask("page/chart", { symbol: row.symbol, blocks })).json();
      $("key").textContent = data?.span ? Hawkes.key(data) : "";
      if (!data?.span) {
        Plotly.purge($("chart"));
        return $("chart").replaceChildren();
      }
      if (!$("chart").firstChild) $("chart").append(element("span", ""));  // gives it its height
      await Hawkes.draw($("chart"), data, { view: blocks });
      if (zoomWanted?.start >= data.span[0] && zoomWanted.start <= data.span[1]) await Hawkes.zoomTo($("chart"), data, zoomWanted);
      zoomWanted = undefined;
    }
  }

  async function update() {
    const query = { search: $("search").value, symbol: picked ?? symbol ?? "" };
    const overview = await (await ask("page/overview", query)).json();
    // Until the user picks a symbol, the page stays with one and moves only to a graver alert.
    const top = overview.rows[0];
    const row = !overview.chosen || (!picked && top?.alert > overview.chosen.alert) ? top : overview.chosen;
    symbol = row?.symbol;
    heardAt = new Date();
    showList(overview);
    showHealth(overview);
    showNow(row, overview.broker);
    if (changed("alerts", overview.alerts)) {
      Hawkes.alertTable($("alerts"), overview.alerts, (alert) => alert.zone, (alert) => {
        zoomWanted = alert;
        pick(alert.symbol);
        $("detail").scrollIntoView();
      });
    }
    await showChart(row);
  }

  async function download(kind, query) {
    const file = await (await ask(`api/v1/${kind}`, { ...query, format: "csv" })).blob();
    const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: `${kind}.csv` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60e3);
  }

  async function run() {
    for (;;) {
      let problem = null;
      again = false;
      try {
        if (!document.hidden) await update();
      } catch (error) {
        problem = error;
        shown.clear();
      }
      const lost = Boolean(problem) && $("login").hidden;
      document.body.classList.toggle("lost", Boolean(problem));
      $("lost").hidden = !lost;
      $("lost").textContent = `Lost the monitor. ${heardAt ? `What you see is from ${heardAt.toLocaleTimeString()}. ` : ""}Trying again…`;
      if (problem) Object.assign($("status"), { textContent: "▲ Not connected", className: "critical" });
      if (!again) await new Promise((resolve) => setTimeout((wake = resolve), 1000));
    }
  }

  $("search").oninput = $("range").onchange = refresh;
  $("whole").onclick = () => $("chart").data && Hawkes.zoomTo($("chart"), null, null);
  $("blocks-csv").onclick = () => download("blocks", { symbol });
  $("alerts-csv").onclick = () => download("alerts", {});
  $("login").onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", $("token").value.trim());
    refresh();
  };
  run();
})();
