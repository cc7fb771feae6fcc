"""The cache keys of the first release, so that the datastores and lists that it cached are still found."""

from typing import Any

from pipeline.runs.cache import artifact_key
from pipeline.runs.description import ONCE_IMPLIED, Parameters, is_fingerprint
from pipeline.runs.workspace import Workspace
from pipeline.translation.method import FOR_NEW_TEXT, METHOD_KEYS

_CLEANING = ("encoding", "max_train_tokens", "max_train_ratio", "normalize_punctuation")
_LACKED = ("text_index._version", "model._reader", "model.ensemble._contents")
_INDEX = {"name": None, "lists": None, "code_bytes": 64, "train_keys": None, "keep_keys": None}


def former_inputs(workspace: Workspace, key: Parameters) -> Any:
    """What that release hashed for the last step in this key. None if today's code would give another result."""
    if any(name.endswith("._source") or (name.endswith("._version") and value != 1) for name, value in key.items()):
        return None
    if key.keys() & {*_LACKED, *ONCE_IMPLIED}:
        return None
    if workspace.settings.domain.languages != workspace.settings.domain.spellings:  # it tokenised `deu` as English
        return None
    model, inputs = key["model._contents"], None
    arithmetic = [model, key.get("model.engine"), key.get("model.precision")]
    if "corpus._version" in key:
        corpus = workspace.corpus("train")
        cleaning = {name: key[f"domain.{name}"] for name in _CLEANING}
        inputs = [workspace.digests(corpus.files), corpus.layout, cleaning, model]
    if "keys._version" in key:
        inputs = [artifact_key("corpus", inputs), arithmetic, key["key"]]
    if "datastore._version" in key:
        inputs = [inputs, {name: key.get(f"index.{name}", default) for name, default in _INDEX.items()}]
    if "lists._version" not in key:
        return inputs
    if any(key[name] for name in ("domain.normalize_punctuation", *FOR_NEW_TEXT)):  # which it did not do to sentences
        return None
    retrieval = inputs and [artifact_key("datastore", inputs), key.get("index.probes", 32)]
    calibration = None
    if valid := key.get("domain.valid._contents"):
        measured = ["calibration", retrieval, valid, key["knn.k"], key["perturbation.distance"]]
        calibration = artifact_key("measures", measured)
    sentences = artifact_key("sentences", [key["sentences._contents"], model, key["domain.truncate"]])
    return [sentences, arithmetic, _method(key), retrieval, calibration]


def _method(key: Parameters) -> Parameters:
    sections = (
        set(METHOD_KEYS)
        - set(FOR_NEW_TEXT)
        - {section for section in ("select", "filter") if not key[f"{section}.enabled"]}
    )
    method = {name: value for name, value in key.items() if name.split(".")[0] in sections and not is_fingerprint(name)}
    method.pop("select.name", None)
    return method | ({"search.groups": key["search.groups"] or key["search.beam"]} if "search.groups" in key else {})
