"""Every experiment, end to end, on stand-ins for its downloads."""

import json
import shutil
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.sax.saxutils import escape

import pytest
import sacrebleu
from sacrebleu import DATASETS

from pipeline.config.published_runs import published_runs
from pipeline.corpus import testsets
from pipeline.files.paths import CONF
from pipeline.settings.base import flatten
from tests.standins import sentencepiece_model, tar_of, wmt19_release, zip_of
from tests.support import (
    ROOT,
    SMALL,
    file_server,
    metrics_in,
    plone_pairs,
    resolved,
    table,
    texts_in,
    write_lines,
    write_pairs,
)

EXPERIMENTS = sorted(path.stem for path in (CONF / "experiment").glob("*.yaml") if not path.stem.startswith("en"))
SCALED_DOWN = (
    *SMALL,
    "metrics.madll=true",
    "index.lists=4",
    "index.code_bytes=8",
    "search.max_len_b=5",
    "data_dir=data",
    "verify_downloads=false",  # of the stand-ins
)
SIZES = {"train": 150, "valid": 3, "test": 4}
GERMAN = {split: plone_pairs(split, size) for split, size in SIZES.items()}
JAPANESE = {split: plone_pairs(split, size, ("ja", "en")) for split, size in SIZES.items()}
UKRAINIAN = {
    split: [
        (uk, cs)
        for (uk, _), (cs, _) in zip(*(plone_pairs(split, size, (code, "en")) for code in ("uk", "cs")), strict=True)
    ]
    for split, size in SIZES.items()
}
DEV = {"train": "train", "valid": "dev", "test": "test"}


def text(pairs, side, template="{text}\n"):
    return "".join(template.format(id=n, text=pair[side]) for n, pair in enumerate(pairs, 1))


def sgml(pairs, side):
    segments = text(pairs, side, '<seg id="{id}">{text}</seg>\n')
    return f'<srcset>\n<doc sysid="ref" docid="d" genre="news" origlang="de">\n{segments}</doc>\n</srcset>\n'.encode()


def wmt_xml(pairs, languages):
    def segments(side, tail=""):
        return text([[escape(part) + tail for part in pair] for pair in pairs], side, '<seg id="{id}">{text}</seg>')

    references = "".join(
        f'<ref lang="{languages[1]}" translator="{name}"><p>{segments(1, tail)}</p></ref>'
        for name, tail in (("A", ""), ("B", " too"))
    )
    source = f'<src lang="{languages[0]}"><p>{segments(0)}</p></src>'
    return f'<dataset><doc id="d" origlang="{languages[0]}">{source}{references}</doc></dataset>'.encode()


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    """The files that the presets download, by name, and the models that users train themselves."""
    trained = {
        pair: sentencepiece_model(
            tmp_path_factory.mktemp("own"), pair, [side for both in splits["train"] for side in both]
        )
        for pair, splits in ((("ja", "en"), JAPANESE), (("uk", "cs"), UKRAINIAN))
    }
    big = trained["ja", "en"]
    domains = {
        f"{domain}/{DEV[split]}.{code}": text(pairs, side).encode()
        for domain in ("it", "koran", "law", "medical", "subtitles")
        for split, pairs in GERMAN.items()
        for side, code in enumerate(("de", "en"))
    }
    kftt = {
        f"kftt-data-1.0/data/{kind}/kyoto-{DEV[split]}.{code}": text(pairs, side).encode()
        if kind == "orig"
        else b"tokenised"
        for kind in ("tok", "orig")
        for split, pairs in JAPANESE.items()
        for side, code in enumerate(("ja", "en"))
    }
    test_sets = {"deen": GERMAN, "jaen": JAPANESE, "ukcs": UKRAINIAN}
    files = {
        "wmt19.de-en.ffn8192.tar.gz": tar_of(wmt19_release(tmp_path_factory.mktemp("wmt19"))[1]),
        "1yvB-pvlojtT2UpOX1JvwtD6rw9joQ49A": zip_of(domains),
        "big.tar.gz": tar_of(
            {f"big/{name.replace('model.pt', 'big.pretrain.pt')}": big[name] for name in big if "spm" not in name}
        ),
        "en-ja_spm.tar.gz": tar_of(
            {f"enja_spm_models/spm.{code}.nopretok.model": big["spm.model"] for code in ("ja", "en")}
        ),
        "kftt-data-1.0.tar.gz": tar_of(kftt),
        **{
            f"{DEV[split]}.json": json.dumps(
                [{"conversation": [{"ja_sentence": a, "en_sentence": b} for a, b in pairs]}]
            ).encode()
            for split, pairs in JAPANESE.items()
        },
    }
    for name, split in (("wmt18", "valid"), ("wmt19", "test")):
        files[on_mirror(name)] = tar_of(
            {path: sgml(GERMAN[split], side) for side, path in enumerate(DATASETS[name].langpairs["de-en"])}
        )
    for name in ("wmt21", "wmt22"):
        listed = {(pair[:2], pair[2:]): DATASETS[name].langpairs.get(f"{pair[:2]}-{pair[2:]}") for pair in test_sets}
        tests = {pair: test_sets["".join(pair)]["test"] for pair in listed}
        tests |= {("de", "en"): GERMAN["valid"]} if name == "wmt22" else {}  # two test sets have other sentences
        files[on_mirror(name)] = tar_of(
            {
                entry["path"] if isinstance(entry, dict) else entry[0]: wmt_xml(tests[pair], pair)
                for pair, entry in listed.items()
                if entry
            }
        )
    return files, trained


def on_mirror(name):
    (url,) = DATASETS[name].data
    return f"{name}/{url.rpartition('/')[2]}"


@pytest.fixture(autouse=True)
def sacrebleu_in_scratch_folder(in_scratch_folder, monkeypatch):
    """Its sets, made anew for another folder and without the real archives' checksums."""
    for module in (sacrebleu.utils, sacrebleu.dataset.base):
        monkeypatch.setattr(module, "SACREBLEU_DIR", str(Path("sacrebleu").resolve()))
    for name in ("wmt18", "wmt19", "wmt21", "wmt22"):
        real = DATASETS[name]
        monkeypatch.setitem(DATASETS, name, type(real)(name, real.data, langpairs=real.langpairs, **real.kwargs))


def place_what_users_fetch(trained_models):
    data = Path("data")
    for pair, files in trained_models.items():
        (folder := data / f"wmt22-{'-'.join(pair)}-model").mkdir(parents=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    write_pairs(data / "wmt19-de-en/train", GERMAN["train"])
    write_pairs(data / "wmt22-ja-en/train", JAPANESE["train"], ("ja", "en"))
    for split in ("train", "valid"):
        write_pairs(data / f"wmt22-uk-cs/{split}", UKRAINIAN[split], ("uk", "cs"))
    for number in (1, 2):
        write_lines(
            data / f"ASPEC-JE/train/train-{number}.txt",
            (f"0.8 ||| G-01 ||| 1 ||| {a} ||| {b}" for a, b in JAPANESE["train"]),
        )
    for split, year in (("valid", "dev2010"), ("test", "tst2014")):
        write_lines(
            data / f"ASPEC-JE/{DEV[split]}/{DEV[split]}.txt",
            (f"G-01 ||| 1 ||| {a} ||| {b}" for a, b in JAPANESE[split]),
        )
        for side, code in enumerate(("ja", "en")):
            segments = text(JAPANESE[split], side, '<seg id="{id}"> {text} </seg>\n')
            write_lines(
                data / f"ted/ja-en/IWSLT17.TED.{year}.ja-en.{code}.xml",
                ["<mteval>", "<talkid>1</talkid>", segments, "</mteval>"],
            )
            write_lines(
                data / f"ted/ja-en/train.tags.ja-en.{code}",
                ["<url>talk</url>", text(JAPANESE["train"], side) + "</doc>"],
            )


@pytest.mark.parametrize("name", EXPERIMENTS)
@pytest.mark.slow
def test_the_preset_runs(pknn, releases, name):
    assert len(EXPERIMENTS) == 13
    place_what_users_fetch(releases[1])
    # The stand-in models are random, so a right translation can only come from the preset's own datastore.
    trust = ("knn.weight=1", "knn.k=1", "search.max_len_b=200", "index.code_bytes=64", "search.beam=1")
    with file_server(releases[0]) as (url, _):
        pknn(f"+experiment={name}", *SCALED_DOWN, "method=dbs_knn_static", f"mirror={url}", "output_dir=out").ok()
    held = {"deen": GERMAN, "jaen": JAPANESE, "ukcs": UKRAINIAN}[name[:4]]["train"]
    held = [pair for pair in held if all(len(side.split()) < 4 and side.replace(" ", "").isalpha() for side in pair)]
    write_lines(Path("held"), [source for source, _ in held[:20]])
    pknn(
        f"+experiment={name}", *SCALED_DOWN, *trust, "method=knn", "stage=translate", "input=held", "output_dir=new"
    ).ok()
    assert sum(texts == [target] for texts, (_, target) in zip(texts_in("new"), held, strict=False)) >= 12
    expected = {"deen": GERMAN, "jaen": JAPANESE, "ukcs": UKRAINIAN}[name[:4]]["test"]
    assert [json.loads(line)["source"] for line in Path("out/nbest.jsonl").read_text().splitlines()] == [
        a for a, _ in expected
    ]
    assert ("madll" in metrics_in("out")) == ("bleu_at_1_ref2" in metrics_in("out")) == (name == "deen_overcorrection")


@pytest.mark.slow
def test_the_overcorrection_sweep_covers_both_test_sets(pknn, releases):
    place_what_users_fetch({})
    with file_server(releases[0]) as (url, _):
        pknn(
            "-m",
            "+experiment=deen_overcorrection",
            "+sweep=overcorrection",
            *SCALED_DOWN,
            "search.beam=20",
            f"mirror={url}",
            "output_dir=out",
        ).ok()
    assert Path("out/report/mean-test-madll.md").exists()
    assert (
        len(list(Path("out/report").glob("deen*madll.md"))) == len(list(Path("out/report").glob("paper-wmt2*.md"))) == 2
    )


@pytest.mark.parametrize(
    ("name", "fragments"),
    [
        ("deen_it", ["wmt19.de-en.ffn8192.pt", "dl.fbaipublicfiles.com", "it/train.de", "drive.", "data/multi-domain"]),
        ("jaen_aspec", ["big.pretrain.pt", "train/train-1.txt", "needs a licence", "data/ASPEC-JE"]),
        ("ukcs_wmt22", ["train_base_model.py", "train.uk", "sacrebleu:wmt22"]),
    ],
)
def test_without_a_network_each_missing_file_is_named(pknn, name, fragments):
    with socket.socket() as silent:  # bound and not listening, so connections are refused
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        arguments = (f"+experiment={name}", "data_dir=data", f"mirror={url}")
        planned = pknn(*arguments, "dry_run=true").ok().out
        assert all(fragment in planned for fragment in (*fragments, "IVF", " GB")) and not Path("data").exists()
        pknn(*arguments).refused(*fragments)


@pytest.mark.parametrize(
    ("languages", "subwords", "updates"), [(("ja", "en"), "sentencepiece", 300), (("de", "en"), "moses_bpe", 2)]
)
@pytest.mark.slow
def test_a_model_from_the_recipe_goes_through_the_pipeline(pknn, languages, subwords, updates):
    write_pairs("train", plone_pairs("train", 600, languages), languages)
    write_pairs("seen", plone_pairs("train", 12, languages), languages)
    corpus = ["--source-lang", languages[0], "--target-lang", "en", "--train", "train", "--valid", "seen"]
    options = ["--output", "model", "--size", "tiny", "--subwords", subwords, "--vocabulary", "1500"]
    extra = ["--", "--max-update", str(updates), "--validate-interval", "99", "--save-interval", "99"]
    command = [sys.executable, "-m", "recipes.train_base_model", *corpus, *options, *extra]
    subprocess.run(command, env={"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}, check=True)
    domain = (f"domain.source_lang={languages[0]}", "domain.target_lang=en", "domain.train=train", "domain.test=seen")
    domain += ("domain.as_published=true",)
    pknn(
        "model=fairseq",
        "model.path=model",
        "domain=custom",
        *domain,
        *SMALL,
        "method=knn",
        "knn.weight=0.9",
        "output_dir=out",
    ).ok()
    assert len(texts_in("out")) == 12 and not any("▁" in texts[0] or "@@" in texts[0] for texts in texts_in("out"))
    if updates > 100:  # the test pairs are in the datastore, so a model that works at all retrieves them
        assert metrics_in("out")["bleu_at_n"] > 40


@pytest.mark.slow
def test_the_five_domains_share_one_download(pknn, releases):
    with file_server(releases[0]) as (url, requests):
        for domain in ("it", "law"):
            pknn(f"+experiment=deen_{domain}", "stage=prepare", "data_dir=data", f"mirror={url}").ok()
    assert len(requests) == len(set(requests)) == 2 and Path("data/multi-domain/law/test.en").exists()


@pytest.mark.slow
def test_a_downloaded_test_set_is_recognised(releases):
    assert not testsets.is_downloaded("sacrebleu:wmt21", ("de", "en"))
    with file_server(releases[0]) as (url, _):
        testsets.testset_files("sacrebleu:wmt21", ("de", "en"), url)
    assert testsets.is_downloaded("sacrebleu:wmt21", ("de", "en"))


@pytest.mark.slow
def test_an_archive_with_another_checksum_is_used_only_on_request(pknn, releases):
    with file_server(releases[0]) as (url, requests):
        command = ("+experiment=jaen_bsd", "stage=prepare", "data_dir=data", f"mirror={url}")
        pknn(*command).refused("the preset has 7517753b6feb", "the preset has 12ee71979902", "verify_downloads=false")
        assert not list(Path("data").rglob("*.pt"))
        pknn(*command, "verify_downloads=false").ok()
    assert [first for name, first in requests if name == "big.tar.gz"] == [0, len(releases[0]["big.tar.gz"])]


@pytest.mark.slow
def test_verifying_takes_the_published_settings_and_gives_a_verdict(pknn, releases, monkeypatch):
    scaled_down = ("index.lists=4", "index.code_bytes=8", "data_dir=data", "mlflow.enabled=false", "output_dir=out")
    with file_server(releases[0]) as (url, _):
        command = ("+experiment=deen_koran", "+sweep=verify", *scaled_down, f"mirror={url}")
        said = pknn(*command).ok().out
    assert "4 sentences in place of 2,000" in said and "quoted from kNN-BOX" in said
    rows = table("out/report/verification.csv")
    assert [(row["published"], row["verdict"]) for row in rows.values()] == [
        ("16.26", "no verdict"),
        ("20.51", "no verdict"),
    ]
    used = json.loads(Path("out/01-knn/run.json").read_text())["parameters"]
    keys = ("search.beam", "search.length_penalty", "search.max_len_a", "search.max_len_b", "knn.k", "knn.temperature")
    assert [used[key] for key in keys] == [4, 0.6, 1.2, 10, 16, 100] and "pll_mean" not in metrics_in("out/01-knn")

    def verify_against(baseline_gap, knn_gap, *overrides):
        bleu = {
            name: float(rows[name]["bleu_at_1"]) + gap for name, gap in zip(rows, (baseline_gap, knn_gap), strict=True)
        }
        monkeypatch.setitem(
            published_runs(), "deen_koran", replace(published_runs()["deen_koran"], sentences=4, bleu=bleu)
        )
        shutil.rmtree("out")
        return pknn(*command, *overrides), [row["verdict"] for row in table("out/report/verification.csv").values()]

    said, verdicts = verify_against(0.4, -0.9)
    assert verdicts == ["agrees", "agrees"] and "check" not in said.ok().out
    said, _ = verify_against(0, 0, "domain.train=data/multi-domain/koran/../koran/train")
    assert "only if it is a copy of multi-domain/koran/train" in said.ok().out
    said, verdicts = verify_against(0.4, 1.1)
    assert verdicts == ["agrees", "DIFFERS"] and "524,374 keys" in said.refused("differs from the published").out
    said, verdicts = verify_against(-0.6, 0, "knn.k=3")
    assert verdicts == ["DIFFERS", "no verdict"] and "knn.k=3 in place of 16" in said.out
    assert "the cause is not retrieval" in said.refused().out


def test_verifying_names_the_presets_that_have_a_published_result(pknn):
    pknn("+experiment=jaen_bsd", "+sweep=verify").refused("no published result for the domain jaen_bsd", "deen_it")
    for domain, run in published_runs().items():
        settings, config = resolved(f"+experiment={domain}", "sweep.verify=true")
        assert all(flatten(config)[key].endswith(usual) for key, usual in run.inputs.items())
        assert settings.method.search.beam == run.settings["search.beam"]
