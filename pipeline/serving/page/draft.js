// The translation that is being written. It belongs to one source, and whatever has to leave its box goes on a shelf.
class Draft {
  constructor() {
    this.box = byId("target");
    this.source = "";
    this.untouched = ""; // a candidate that was put into the box, which is no loss
    this.shelf = JSON.parse(sessionStorage.getItem("drafts") ?? "[]"); // of [source, target]
    this.complete = renewer(byId("completions"), (signal) => this.findCompletions(signal), (found) => this.showCompletions(found));
    this.box.oninput = () => this.fill(this.box.value);
    addEventListener("pagehide", () => this.shelve(this.take()));
    this.showShelf();
  }

  fill(text) {
    if (this.box.value !== text) this.box.value = text;
    this.source = byId("source").value.trim();
    this.complete();
  }

  // Empties the box, and returns the pair that it held.
  take() {
    const pair = [this.source, this.box.value];
    this.fill("");
    return pair;
  }

  shelve(pair) {
    if (pair[1].trim() && pair[1] !== this.untouched) this.setShelf([pair, ...this.shelfWithout(pair)]);
  }

  // For a pair that could not be saved.
  giveBack(pair) {
    this.untouched = "";
    if (this.box.value || pair[0] !== byId("source").value.trim()) this.shelve(pair);
    else this.fill(pair[1]);
  }

  startFrom(text) {
    if (!text.startsWith(this.box.value.trim())) this.shelve(this.take());
    this.fill((this.untouched = text));
    this.box.focus();
  }

  // A translation that was typed before any source waits for it.
  followSource(isFinished) {
    const source = byId("source").value.trim();
    if (this.source && this.source !== source) this.shelve(this.take());
    if (isFinished) this.source = source;
    this.complete();
  }

  resume(pair, source) {
    this.setShelf(this.shelfWithout(pair));
    this.shelve(this.take());
    byId("source").value = source;
    updateLists();
    this.fill(pair[1]);
    this.box.focus();
  }

  shelfWithout([source, target]) {
    return this.shelf.filter((pair) => pair[0] !== source || pair[1] !== target);
  }

  setShelf(pairs) {
    sessionStorage.setItem("drafts", JSON.stringify((this.shelf = pairs)));
    this.showShelf();
  }

  showShelf() {
    byId("shelf").hidden = !this.shelf.length;
    byId("drafts").replaceChildren(...this.shelf.map((pair) => pairItem(
      pair,
      button("go back to it", () => this.resume(pair, pair[0])),
      button("use here", () => this.resume(pair, byId("source").value)),
      button("discard", () => this.setShelf(this.shelfWithout(pair))),
    )));
  }

  async findCompletions(signal) {
    const asked = { ...sides[1].fields, target: this.box.value };
    if (!(asked.source.trim() && asked.target.trim())) return null;
    checkLength(asked.source, asked.target);
    return { typed: asked.target.trimStart().length, ...(await ask("list", asked, signal)) };
  }

  showCompletions(found) {
    const distinct = new Map(found?.list.map(([text, , remark]) => [text, remark]));
    byId("completions").replaceChildren(...[...distinct].map(([text, remark]) => element("li", [
      element("span", [text.slice(0, found.typed), element("b", [text.slice(found.typed)])], "candidate"),
      button("use", () => this.startFrom(text)),
      ...(remark ? [element("div", [remark], "remark")] : []),
    ])));
  }
}
