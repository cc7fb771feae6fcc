"""The page, in a real browser."""

import re

import pytest
from playwright.sync_api import expect
from translate.storage import tmx

import pipeline
from tests.support import needs_browser

pytestmark = [pytest.mark.xdist_group("serve"), pytest.mark.slow, needs_browser]
expect.set_options(timeout=60_000)
MARKUP = '<img src=x onerror="document.title=1"> & ${x}'
RIGHT, FOLDER, PICTURE = "section:last-child", "Der Ordner ist leer.", "Das Bild fehlt."


@pytest.fixture(autouse=True)
def with_nothing_saved(server):
    for source, target in saved_on(server):
        server.ask("remove", source=source, target=target).raise_for_status()


@pytest.fixture
def opened(server, page):
    errors = []
    page.on("pageerror", errors.append)
    page.goto(server.page)
    page.locator(RIGHT).wait_for()
    yield page
    assert not errors


def saved_on(server):
    return [tuple(pair) for pair in server.ask("saved").json()["pairs"]]


def settled(page, selector):
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    return page.locator(selector).all_inner_texts()


def write(page, source, target):
    page.fill("#source", source)
    page.fill("#target", target)


def test_a_person_types_slides_explains_completes_saves_and_exports(server, url, home, page):

    fetched, right, source = [], "section:last-child", "Die Seite wurde leider nicht gefunden."
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(server.page)
    page.locator(right).wait_for()
    page.fill(
        "#source", "Bitte wählen Sie die Inhalte aus, die Sie in diesen Ordner verschieben möchten."
    )  # has choices
    before = settled(page, f"{right} .candidate")
    assert len(before) == 5 == len(settled(page, "section:first-child .candidate")) and settled(page, "ol mark")
    (dp,) = settled(page, f"{right} .dp")
    page.locator(f"{right} input").fill("0")
    assert settled(page, f"{right} .candidate") != before and dp.endswith("drift not measured")
    assert int(re.search(r"\d+", settled(page, f"{right} .dp")[0])[0]) < int(re.search(r"\d+", dp)[0])

    page.fill("#source", source)
    assert "page" in settled(page, f"{right} .candidate")[0]
    page.locator(f"{right} .candidate .explained", has_text="page").first.click()
    expect(page.locator("#explanation td").first).to_have_text("page")
    assert "→" in page.inner_text("#explanation")

    page.locator(f"{right} li button").first.click()
    assert page.input_value("#target") == settled(page, f"{right} .candidate")[0]
    page.fill("#target", "Sorry, the pa")
    assert settled(page, "#completions .candidate")[0].startswith("Sorry, the page ")

    saved = [(source, "Alas, the page is nowhere."), (MARKUP, MARKUP)]
    for count, pair in enumerate(saved, 1):
        page.fill("#source", pair[0])
        page.fill("#target", pair[1])
        page.click("#save")
        expect(page.locator("#saved")).to_have_text(f"{count} saved")
        assert settled(page, f"{right} .candidate")[0] == pair[1]
    assert page.locator("img").count() == 0 and page.title() == "Perturbed kNN-MT"
    page.fill("#source", source.replace("Seite", "Datei"))
    assert settled(page, f"{right} .candidate")[0].endswith("file is nowhere.")

    with page.expect_download() as download:
        page.click("#export")
    download.value.save_as("memory.tmx")
    assert list(pipeline.read_pairs("memory.tmx", source_lang="de", target_lang="en")) == saved
    assert [(unit.source, unit.target) for unit in tmx.tmxfile.parsefile("memory.tmx").units] == saved
    assert all(address.startswith((url, "data:", "blob:")) for address in fetched)
    assert [path.parts[-3] for path in home.rglob("changes.json-seq")] == ["memories"]


def test_saved_pairs_are_searched_removed_and_brought_back(server, opened):
    page, pairs = opened, [(PICTURE, "No picture."), (FOLDER, "Nothing here.")]
    for pair in (*reversed(pairs), (FOLDER, "Oops")):
        write(page, *pair)
        page.click("#save")
        expect(page.locator("#status")).to_contain_text(f"Saved: {pair[1]}")
    page.click("#status button")
    expect(page.locator("#target")).to_have_value("Oops")
    assert saved_on(server) == pairs and settled(page, f"{RIGHT} .candidate")[0] == "Nothing here."
    assert settled(page, f"{RIGHT} .remark") == ["stored translation"]

    page.fill("#search", "here ordner")
    assert settled(page, "#pairs li > :nth-child(2)") == ["Nothing here."]
    page.click("#pairs button")
    expect(page.locator("#saved")).to_have_text("1 saved")
    assert saved_on(server) == pairs[:1] and "Nothing here." not in settled(page, f"{RIGHT} .candidate")
    page.keyboard.press("Enter")  # on Undo
    expect(page.locator("#saved")).to_have_text("2 saved")


def test_a_draft_is_never_lost_or_saved_under_another_source(server, opened):
    page, drafts = opened, "#drafts li > :nth-child(2)"
    write(page, FOLDER, "Nothing he")
    page.fill("#source", PICTURE)
    page.click("#save")
    expect(page.locator("#status")).to_have_text("Not saved.")
    assert not saved_on(server) and settled(page, drafts) == ["Nothing he"]

    page.fill("#target", "Alas, no")
    page.locator(f"{RIGHT} li button").first.click()
    page.locator(f"{RIGHT} li button").last.click()
    assert settled(page, drafts) == ["Alas, no", "Nothing he"]
    page.get_by_text("go back to it").last.click()
    assert (page.input_value("#source"), page.input_value("#target")) == (FOLDER, "Nothing he")

    held = []
    page.route("**/api/save", lambda route: held.append(route))
    for count, finish in enumerate(("continue_", "abort"), 1):
        with page.expect_request("**/api/save"):
            page.click("#save")
        write(page, PICTURE, f"Typed meanwhile {count}")
        settled(page, "#target")
        getattr(held[-1], finish)()
        expect(page.locator("#status")).to_contain_text("Saved: " if count == 1 else "Not saved.")
        assert page.input_value("#target") == f"Typed meanwhile {count}"
    assert saved_on(server) == [(FOLDER, "Nothing he")]
    page.reload()
    expect(page.locator(drafts)).to_have_text(["Typed meanwhile 2", "Typed meanwhile 1", "Alas, no"])


def test_a_failure_is_in_sight_and_leaves_no_old_list(opened):
    page = opened
    page.set_viewport_size({"width": 360, "height": 500})
    write(page, FOLDER, "The")
    assert settled(page, "section .candidate") and settled(page, "#completions li")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.route("**/api/list", lambda route: route.fulfill(status=502, body="Bad Gateway"))
    write(page, PICTURE, "The")
    assert not settled(page, ".candidate") and not any(settled(page, ".dp"))
    page.locator("#legend").scroll_into_view_if_needed()
    expect(page.locator("#error")).to_be_in_viewport()
    assert "502" in page.inner_text("#error")

    page.unroute("**/api/list")
    page.locator("#source").fill("")
    page.keyboard.insert_text("Datei " * 400)
    assert not settled(page, ".candidate") and len(page.input_value("#source")) == 2400
    assert "2,400 characters, and the page takes 2,000" in page.inner_text("#error")
    page.fill("#source", FOLDER)
    assert settled(page, ".candidate") and page.locator("#error").is_hidden()


def test_lists_say_what_they_are_and_what_is_wrong_with_them(opened):
    page = opened
    assert settled(page, f"{RIGHT} .slider")[0].split() == ["similar", "varied", "select.diversity=1.1"]
    assert not any("_" in label for label in settled(page, "option"))
    assert {"Score", "DP", "Slider"} <= set(settled(page, "dt"))
    page.fill("#source", "%s")
    assert "no words to translate" in settled(page, f"{RIGHT} .why")[0]
    reply = {"list": [["15 mg", -1, 'quantities: lacks "1,5 mg"']], "dp": None, "why_few": "Only 1 of 5"}
    page.route("**/api/list", lambda route: route.fulfill(json=reply))
    page.fill("#source", "1,5 mg")
    assert settled(page, f"{RIGHT} :is(.remark, .why)") == ['quantities: lacks "1,5 mg"', "Only 1 of 5"]


def test_a_word_is_reached_by_keyboard_and_explained_by_its_own_tokens(opened):
    page = opened
    page.locator(f"{RIGHT} select").select_option("baseline")
    page.fill("#source", "Die Datei 東京大学 wurde gelöscht.")
    words = settled(page, f"{RIGHT} li:first-child .candidate .explained")
    assert words.index("東京大学") < words.index("deleted")
    page.locator(f"{RIGHT} select").focus()
    for key in ("Tab", *["ArrowRight"] * words.index("deleted"), "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#explanation td:first-child")).to_have_text(["deleted"])
    assert "No stored pair voted" in page.inner_text("#explanation") and "→" not in page.inner_text("#explanation")


def test_tokens_are_matched_to_words(opened):
    script = """([tokens, text]) => {
      let letters = 0;
      return text.split(WORD).filter((_, place) => place % 2).map((word) =>
        tokensWithin(tokens.split(" ").map((token) => ({ token })), text, letters, (letters += [...word].length))
          .map(({ token }) => token).join(" "));
    }"""
    for tokens, text, expected in (
        ("▁a ▁na <unk> ve ▁boy </s>", "a naïve boy", ["▁a", "▁na <unk> ve", "▁boy"]),
        ("X the page . </s>", "www.the.page the page.", ["X", "X", "X", "the", "page"]),
        ("open the b@@ ox </s>", "OPEN <b>THE</b> BOX", ["open", "", "the", "", "b@@ ox"]),
        ("ĠGr Ã¼ ße Ġan", "Grüße an", ["ĠGr Ã¼ ße", "Ġan"]),
        ("can &apos;t 𠮷 go", "can't 𠮷 go", ["can", "&apos;t", "𠮷", "go"]),
    ):
        assert opened.evaluate(script, [tokens, text]) == expected
