const testSets = JSON.parse(byId("data").textContent);

function fillOptions(id, labels, chosen) {
  byId(id).replaceChildren(...labels.map((label, value) => new Option(label, value)));
  byId(id).value = chosen;
}

function chooseTestSet() {
  const { ids, sources, systems, left, right } = testSets[byId("test-set").value];
  const labels = systems.map((system) => system.label);
  fillOptions("sentence", sources.map((source, place) => `${ids[place]}: ${source.slice(0, 90)}`), 0);
  fillOptions("left", labels, left);
  fillOptions("right", labels, right);
  showLists();
}

function showLists() {
  const { sources, references, systems } = testSets[byId("test-set").value];
  const sentence = byId("sentence").value;
  if (sentence === "") return;
  const context = [["source", sources[sentence]], ...references.map((texts) => ["reference", texts[sentence]])];
  byId("context").replaceChildren(...context.flatMap(([name, text]) => [element("dt", [name]), element("dd", [text])]));
  const [left, right] = ["left", "right"].map((side) => systems[byId(side).value]);
  byId("left-list").replaceChildren(...itemsOf(left, right, sentence));
  byId("right-list").replaceChildren(...itemsOf(right, left, sentence));
  clearExplanation();
}

function itemsOf(system, other, sentence) {
  const explained = system.explanations[sentence];
  return listItems(system.lists[sentence], other.lists[sentence], (rank) => explained && (() => explained[rank]));
}

fillOptions("test-set", testSets.map((testSet) => testSet.name), 0);
byId("test-set").onchange = chooseTestSet;
for (const id of ["sentence", "left", "right"]) byId(id).onchange = showLists;
chooseTestSet();
