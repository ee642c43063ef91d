// Talk to the monitor, and keep the view in the address so that it can be shared.
"use strict";

const Session = (() => {
  const $ = (id) => document.getElementById(id);
  const shown = new Map();
  let wake = () => {}, again = false;

  const view = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const link = (keys) => `#${new URLSearchParams(Object.entries(keys).filter(([, value]) => value))}`;
  function refresh() {
    again = true;
    wake();
  }
  function go(changes) {
    history.replaceState(null, "", link({ ...view(), ...changes }));
    refresh();
  }

  // An answer that refuses is told apart from a monitor that is lost.
  class Refusal extends Error {}

  async function ask(path, query = {}, { body, patience = 8000 } = {}) {
    const token = sessionStorage.getItem("token");
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
      method: body ? "POST" : "GET", body: body && JSON.stringify(body), signal: AbortSignal.timeout(patience),
      headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) },
    });
    $("login").hidden = response.status !== 401;
    if (response.ok) return response;
    const text = await response.text();
    throw new (response.status === 401 || response.status >= 500 ? Error : Refusal)(text.startsWith("{") ? JSON.parse(text).error : text);
  }
  const get = async (path, query) => (await ask(path, query)).json();

  function complain(text) {
    Object.assign($("problem"), { hidden: !text, textContent: text });
  }

  // Do what a user has asked for. Say whether it worked, and show why not.
  async function attempt(work) {
    try {
      complain((await work()) ?? "");  // it may give a caution
      return true;
    } catch (error) {
      complain(`That did not work: ${error.message}`);
      return false;
    } finally {
      refresh();
    }
  }

  const download = (path, query, name) => attempt(async () => {
    const file = await (await ask(path, query, { patience: 3600e3 })).blob();
    const own = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: name });
    own.click();
    setTimeout(() => URL.revokeObjectURL(own.href), 60e3);
  });

  // Leave a part alone while its data is the same, so that focus and selections survive.
  function changed(part, value) {
    const text = JSON.stringify(value);
    return shown.get(part) !== text && shown.set(part, text);
  }

  async function run(update) {
    for (let heardAt, turn = 0; ; turn++) {
      let problem = null;
      again = false;
      try {
        // A hidden tab still keeps its title true.
        if (!document.hidden || turn % 5 === 0) await update();
        heardAt = new Date();
      } catch (error) {
        shown.clear();
        if (error instanceof Refusal) complain(error.message);
        else problem = error;
      }
      document.body.classList.toggle("lost", Boolean(problem));
      $("lost").hidden = !problem || !$("login").hidden;
      $("lost").textContent = `Lost the monitor. ${heardAt ? `What you see is from ${heardAt.toLocaleTimeString()}. ` : ""}Trying again…`;
      if (problem) Object.assign($("status"), { textContent: "◆ Not connected", className: "critical" });
      if (!again) await new Promise((resolve) => setTimeout((wake = resolve), 1000));
    }
  }

  $("login").onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", $("token").value.trim());
    refresh();
  };
  onhashchange = () => {
    complain("");
    shown.clear();
    refresh();
  };

  return { $, ask, attempt, changed, download, get, go, link, run, view };
})();
