// Users' text reaches the page only as text nodes, never as markup.
const testSets = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const WORD = /([\p{L}\p{M}\p{N}]+)/u;

function element(tag, children, className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function fillOptions(id, labels, chosen) {
  byId(id).replaceChildren(...labels.map((label, value) => new Option(label, value)));
  byId(id).value = chosen;
}

function chooseTestSet() {
  const { sources, systems } = testSets[byId("test-set").value];
  const labels = systems.map((system) => system.label);
  fillOptions("sentence", sources.map((source, id) => `${id}: ${source.slice(0, 90)}`), 0);
  fillOptions("left", labels, Math.max(0, labels.indexOf("knn")));
  fillOptions("right", labels, labels.length - 1);
  showLists();
}

function showLists() {
  const { sources, references, systems } = testSets[byId("test-set").value];
  const sentence = byId("sentence").value;
  if (sentence === "") return;
  const context = [["source", sources[sentence]], ...references.map((texts) => ["reference", texts[sentence]])];
  byId("context").replaceChildren(...context.flatMap(([name, text]) => [element("dt", [name]), element("dd", [text])]));
  const [left, right] = ["left", "right"].map((side) => systems[byId(side).value]);
  byId("left-list").replaceChildren(...listItems(left, right, sentence));
  byId("right-list").replaceChildren(...listItems(right, left, sentence));
  byId("explanation").replaceChildren();
}

function listItems(system, other, sentence) {
  const known = new Set(other.lists[sentence].flatMap(([text]) => text.toLowerCase().split(WORD)));
  return system.lists[sentence].map(([text, score], rank) => {
    // Splitting at a captured pattern puts the words at the odd places.
    const parts = text.split(WORD).map((part, place) =>
      place % 2 && !known.has(part.toLowerCase()) ? element("mark", [part]) : part);
    const tokens = system.explanations[sentence]?.[rank];
    const candidate = element("span", parts, tokens ? "candidate explained" : "candidate");
    if (tokens) candidate.onclick = () => showExplanation(tokens);
    return element("li", [candidate, element("span", [score?.toFixed(2) ?? ""], "score")]);
  });
}

function showExplanation(tokens) {
  const headings = ["token", "model", "neighbours", "mixed", "nearest training pairs with this token"];
  const rows = tokens.map((token) => {
    const probabilities = [token.model_probability, token.knn_probability, token.probability];
    const pairs = token.neighbours.map((neighbour) =>
      element("div", [`${neighbour.source} → ${neighbour.target}`, element("span", [`rank ${neighbour.rank}`], "score")]));
    const cells = [[token.token], ...probabilities.map((value) => [value.toFixed(3)]), pairs];
    return element("tr", cells.map((cell) => element("td", cell)));
  });
  const head = element("thead", [element("tr", headings.map((text) => element("th", [text])))]);
  byId("explanation").replaceChildren(element("table", [head, element("tbody", rows)]));
  byId("explanation").scrollIntoView({ block: "nearest" });
}

fillOptions("test-set", testSets.map((testSet) => testSet.name), 0);
byId("test-set").onchange = chooseTestSet;
for (const id of ["sentence", "left", "right"]) byId(id).onchange = showLists;
chooseTestSet();
