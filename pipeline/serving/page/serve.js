const token = decodeURIComponent(location.hash.replace(/^#token=/, ""));
const PAUSE = 200; // milliseconds after the last key
let methods, sides;

async function post(path, fields = {}) {
  const body = JSON.stringify({ ...fields, api_key: token });
  const response = await fetch(`api/${path}`, { method: "POST", headers: { "Content-Type": "application/json" }, body });
  if (!response.ok) throw new Error((await response.json()).error);
  byId("error").textContent = "";
  return response;
}

const ask = async (path, fields) => (await post(path, fields)).json();
addEventListener("unhandledrejection", (event) => (byId("error").textContent = event.reason.message));

// After a pause, and one at a time, so that the last call's answer is the one that stays.
function settled(box, work) {
  let timer, last = Promise.resolve();
  return () => {
    clearTimeout(timer);
    box.ariaBusy = true;
    const thisTimer = (timer = setTimeout(() => {
      last = last.catch(() => {}).then(() => thisTimer === timer && work()).finally(() => (box.ariaBusy = thisTimer !== timer));
    }, PAUSE));
  };
}

function editButton(text, label) {
  const button = element("button", [label]);
  button.onclick = () => {
    byId("target").value = text;
    byId("target").focus();
    complete();
  };
  return button;
}

class Side {
  constructor(method) {
    this.box = byId("sides").appendChild(byId("side").content.firstElementChild.cloneNode(true));
    [this.menu, this.slider] = ["select", "input"].map((tag) => this.box.querySelector(tag));
    this.menu.append(...Object.keys(methods).map((name) => new Option(name, name, false, name === method)));
    this.list = [];
    this.update = settled(this.box.querySelector("ol"), () => this.translate());
    this.menu.onchange = () => this.choose();
    this.slider.oninput = () => this.turn(this.valueAt(+this.slider.value));
    this.choose();
  }

  // The slider runs along the method's ladder of values, whose steps widen.
  valueAt(place) {
    const { ladder } = methods[this.menu.value], step = Math.min(Math.floor(place), ladder.length - 2);
    return +(ladder[step] + (place - step) * (ladder[step + 1] - ladder[step])).toPrecision(3);
  }

  choose() {
    const { key, ladder, value } = methods[this.menu.value];
    this.slider.hidden = !key;
    if (key) {
      const places = Array.from({ length: 20 * ladder.length - 19 }, (_, step) => step / 20);
      const gap = (place) => Math.abs(this.valueAt(place) - value);
      Object.assign(this.slider, { max: ladder.length - 1, value: places.sort((a, b) => gap(a) - gap(b))[0] });
    }
    this.turn(null);
  }

  turn(diversity) {
    const { key, value } = methods[this.menu.value];
    this.diversity = diversity;
    this.box.querySelector("output").value = key ? `${key} = ${diversity ?? value}` : "no diversity setting";
    this.update();
  }

  get fields() {
    const candidates = +byId("candidates").value;
    return { source: byId("source").value, method: this.menu.value, diversity: this.diversity, candidates };
  }

  async translate() {
    const asked = this.fields;
    const { list, dp, is_short, drift } = asked.source.trim() ? await ask("list", asked) : { list: [] };
    Object.assign(this, { asked, list });
    // Nonsense has a high DP too, so DP never stands alone.
    const cost = drift == null ? "drift not measured" : `drift ${drift.toFixed(0)}%`;
    const orders = is_short ? " (texts under four words count by their shorter n-grams)" : "";
    this.box.querySelector(".dp").textContent = dp == null ? "" : `DP ${dp.toFixed(0)}${orders}, ${cost}`;
    byId("explanation").replaceChildren();
    sides.forEach((side, place) => side.show(sides[1 - place]));
  }

  show(other) {
    const explainer = (rank) => () => ask("explain", { ...this.asked, target: this.list[rank][0] });
    const items = listItems(this.list, other.list, explainer);
    items.forEach((item, rank) => item.append(editButton(this.list[rank][0], "edit")));
    this.box.querySelector("ol").replaceChildren(...items);
  }
}

const complete = settled(byId("completions"), async () => {
  const asked = { ...sides[1].fields, target: byId("target").value };
  const { list } = asked.source.trim() && asked.target.trim() ? await ask("list", asked) : { list: [] };
  const texts = [...new Set(list.map(([text]) => text))];
  byId("completions").replaceChildren(...texts.map((text) => {
    const typed = asked.target.trimStart().length;
    const parts = [text.slice(0, typed), element("b", [text.slice(typed)])];
    return element("li", [element("span", parts, "candidate"), editButton(text, "use")]);
  }));
});

function updateAll() {
  for (const side of sides) side.update();
  complete();
}

async function showAbout() {
  const about = await ask("about");
  byId("languages").textContent = about.languages.join(" → ");
  byId("saved").textContent = `${about.saved} saved`;
  return about;
}

byId("save").onclick = async () => {
  await post("save", { source: byId("source").value, target: byId("target").value });
  byId("target").value = "";
  updateAll();
  await showAbout();
};

byId("export").onclick = async () => {
  const href = URL.createObjectURL(await (await post("export")).blob());
  Object.assign(document.createElement("a"), { href, download: "memory.tmx" }).click();
  URL.revokeObjectURL(href);
};

showAbout().then((about) => {
  methods = about.methods;
  const [served, next] = Object.keys(methods);
  sides = (served === "knn" ? [served, next] : ["knn", served]).map((method) => new Side(method));
  byId("source").oninput = byId("candidates").oninput = updateAll;
  byId("target").oninput = complete;
});
