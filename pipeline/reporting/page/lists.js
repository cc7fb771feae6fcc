// Two lists side by side, for the report and for `pknn serve`.
// Users' text reaches the page only as text nodes, never as markup.
const byId = (id) => document.getElementById(id);
const WORD = /([\p{L}\p{M}\p{N}]+)/u;

function element(tag, children, className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// Lists are of [text, score, remark]. `explainer(rank)` gives a function that finds that candidate's tokens, if there is one.
function listItems(list, other, explainer) {
  const known = new Set(other.flatMap(([text]) => text.toLowerCase().split(WORD)));
  return list.map(([text, score, remark], rank) => {
    const explain = explainer(rank);
    let letters = 0;
    // Splitting at a captured pattern puts the words at the odd places.
    const parts = text.split(WORD).map((part, place) => {
      if (place % 2 === 0) return part;
      const word = element(known.has(part.toLowerCase()) ? "span" : "mark", [part], explain ? "explained" : "");
      const span = [letters, (letters += part.length)];
      if (explain) word.onclick = async () => showExplanation(tokensWithin(await explain(), ...span));
      return word;
    });
    const total = element("span", [score?.toFixed(2) ?? ""], explain ? "score explained" : "score");
    if (explain) total.onclick = async () => showExplanation(await explain());
    return element("li", [element("span", parts, "candidate"), total, ...(remark ? [element("div", [remark], "score")] : [])]);
  });
}

// Tokens and text are lined up by their letters, since tokenisers spell spaces and punctuation in their own ways.
function tokensWithin(tokens, first, end) {
  let letters = 0;
  return tokens.filter(({ token }) => {
    const start = letters;
    letters += token.replace(/<\/[sw]>|&#?\w+;|[^\p{L}\p{M}\p{N}]|Ġ/gu, "").length;
    return start < end && letters > Math.max(first, start);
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
