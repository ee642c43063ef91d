// The incidents of the live page, and the work on them. Text is only ever text.
"use strict";

const Desk = (() => {
  const { $, changed, link, view } = Session;
  const { element } = Hawkes;
  const FIRST_SCREEN = 3;
  const cards = (list) => list.map((own) => Incidents.card(own, own.zone, link({ incident: own.id })));

  function fold(id, list, cut, name) {
    $(id).hidden = !list.length;
    $(id).firstChild.textContent = `${cut ? "The newest " : ""}${list.length} ${name}`;
    $(id).lastChild.replaceChildren(...cards(list));
  }

  function showList({ incidents, lesser, cut, silences, read_only }) {
    const open = incidents.filter((own) => own.open && own.status !== "closed").sort((a, b) => b.size * b.breadth - a.size * a.breadth);
    document.title = open.length ? `◆ ${Incidents.headline(open[0])}${open.length > 1 ? ` and ${open.length - 1} more` : ""}` : "hawkes-monitor";
    if (!changed("incidents", [incidents, lesser, silences])) return;
    // What has ended stays in view until somebody has seen it.
    const unseen = incidents.filter((own) => !own.open && own.status === "new");
    const first = [...open, ...unseen].slice(0, Math.max(open.length, FIRST_SCREEN));
    $("attention").textContent = open.length ? `${open.length} open incident${open.length > 1 ? "s" : ""}` : "No open incident";
    $("open").replaceChildren(...cards(first));
    fold("earlier", incidents.filter((own) => !first.includes(own)), cut.incidents, "other critical incident(s)");
    fold("lesser", lesser, cut.lesser, "lesser incident(s), which paged nobody");
    $("silences").replaceChildren(...silences.map((own) => {
      const item = element("li", `${Incidents.told(own)} `);
      item.append(Object.assign(element("button", "End it", "link"), { onclick: () => silence({ symbol: own.symbol, rule: own.rule, minutes: 0 }) }));
      return item;
    }));
    for (const button of [$("acknowledge"), $("note"), $("close"), $("silence").querySelector("button")]) {
      Object.assign(button, { disabled: Boolean(read_only), title: read_only ?? "" });
    }
  }

  async function showOne(id, overview) {
    const own = [...overview.incidents, ...overview.lesser].find((other) => other.id === id);
    // A whole market's incident is dear to draw, so only as often as event time has moved.
    if (!changed("asked", [id, own, own?.open && Math.floor(overview.latest / 10e3), Math.floor(Date.now() / 10e3), acted])) return;
    const data = await Session.get("page/incident", { id });
    if (changed("work", [id, data.actions, data.summary, data.open, data.end])) {
      $("card").replaceChildren(Incidents.card(data, data.zone));
      Incidents.actionList($("actions"), data.actions);
      if (overview.read_only) $("actions").append(element("li", overview.read_only, "warning"));
    }
    if (changed("drawn", [id, data.lines, data.heat, data.alert_list, innerWidth])) {
      await Incidents.show($("incident-body"), data, (symbol, alert) => (location.hash = link({ symbol, at: alert?.start ?? data.start })));
    }
  }

  let acted = 0;
  const act = (who, body) => Session.attempt(async () => {
    if (!who.value.trim()) throw new Error("give your name first.");
    localStorage.setItem("who", who.value.trim());
    const answer = await Session.ask("api/v1/actions", {}, { body: { ...body, who: who.value.trim() } });
    const { caution } = await answer.json();
    acted++;
    return caution && `That is recorded, but ${caution}.`;
  });
  const silence = (body) => act($("silence").who, { action: "silence", ...body });

  $("who").value = $("silence").who.value = localStorage.getItem("who") ?? "";
  for (const action of ["acknowledge", "note", "close"]) {
    $(action).onclick = async () => {
      if (await act($("who"), { action, incident: view().incident, text: $("text").value })) $("text").value = "";
    };
  }
  $("evidence").onclick = async () => {
    const id = view().incident;
    $("evidence").disabled = true;
    await Session.download(`api/v1/incidents/${encodeURIComponent(id)}/evidence`, {}, `incident-${id}.zip`);
    $("evidence").disabled = false;
  };
  $("silence").onsubmit = (event) => {
    event.preventDefault();
    const { symbol, rule, minutes } = $("silence").elements;
    silence({ symbol: symbol.value || null, rule: rule.value || null, minutes: Number(minutes.value) });
  };

  return { showList, showOne };
})();
