// The saved pairs: saving, searching, removing and exporting them. Each change can be undone.
const showSaved = renewer(byId("pairs"), (signal) => ask("saved", { query: byId("search").value }, signal), (answer) => {
  const { count, found = 0, pairs = [] } = answer ?? {};
  byId("saved").textContent = answer ? `${count} saved` : "";
  byId("pairs").replaceChildren(...pairs.map((pair) => pairItem(pair, button("remove", () => removeSaved(pair)))));
  byId("more").textContent = found > pairs.length ? `These are the newest ${pairs.length} of ${found}. Search for the others.`
    : count && !found ? "No saved pair has these words." : "";
});

async function changeMemory(action, [source, target]) {
  const answer = await ask(action, { source, target });
  showError(null);
  updateLists();
  showSaved();
  return answer;
}

function showStatus(text, undo) {
  byId("status").replaceChildren(text, ...(undo ? [button("Undo", undo)] : []));
}

// The box is emptied at once, so that the answer never touches what has been typed since.
async function saveDraft() {
  draft.followSource(true);
  const pair = draft.take();
  try {
    checkLength(...pair);
    showStatus("Saving…");
    const { is_new } = await changeMemory("save", pair);
    showStatus(is_new ? `Saved: ${pair[1]}` : "That pair was saved already.", is_new && (() => undoSaving(pair)));
  } catch (error) {
    showStatus("Not saved.");
    draft.giveBack(pair);
    showError(error);
  }
}

async function undoSaving(pair) {
  await changeMemory("remove", pair);
  showStatus("The pair is no longer saved.");
  draft.giveBack(pair);
}

async function removeSaved(pair) {
  await changeMemory("remove", pair);
  const undo = button("Undo", async () => {
    await changeMemory("save", pair);
    byId("removed").replaceChildren();
  });
  byId("removed").replaceChildren(`Removed: ${pair[1]}`, undo);
  undo.focus();
}

async function exportSaved() {
  const href = URL.createObjectURL(await (await post("export")).blob());
  Object.assign(document.createElement("a"), { href, download: "memory.tmx" }).click();
  URL.revokeObjectURL(href);
}
