"use strict";
const panels = JSON.parse(document.getElementById("panels").textContent);
const aside = document.querySelector("aside");

// Text goes in by textContent only, so no name of the model's is ever read as markup.
function append(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function show(id) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  document.getElementById(id).classList.add("chosen");
  aside.replaceChildren();
  aside.scrollTop = 0;
  append(aside, "h2", panels[id].title);
  for (const fact of panels[id].facts) append(aside, "p", fact);
  for (const part of panels[id].parts) {
    append(aside, "h3", part.heading);
    const table = append(aside, "table");
    const head = append(table, "tr");
    for (const name of ["step", "probability", "changes"]) append(head, "th", name);
    part.rows.forEach(([probability, words], step) => {
      const row = append(table, "tr");
      for (const cell of [step, probability]) append(row, "td", cell);
      const changes = append(row, "td");
      words.forEach((word, index) => {
        if (index) changes.append(" ");
        append(changes, "span", word);
      });
    });
  }
}

for (const [id, panel] of Object.entries(panels)) {
  const element = document.getElementById(id) ?? append(document.querySelector("nav"), "button", panel.title);
  element.id = id;
  element.setAttribute("tabindex", "0");
  element.addEventListener("click", () => show(id));
  element.addEventListener("keydown", (event) => event.key === "Enter" && show(id));
}

// A thin line is hard to hit, so each edge gets a wide, invisible twin.
for (const line of document.querySelectorAll("g.edge[tabindex] path")) {
  const twin = line.cloneNode();
  twin.classList.add("reach");
  line.after(twin);
}

const [first] = Object.keys(panels);
if (first) show(first);
else document.body.classList.add("plain");
