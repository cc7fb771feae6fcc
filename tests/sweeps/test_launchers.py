import json
from pathlib import Path

import pytest

from pipeline.scoring.neural import Pll
from pipeline.sweeps.launchers import LocalLauncher, share_cards
from tests.simulation import cards_in_subprocesses
from tests.support import finish, start, write_lines


@pytest.mark.parametrize(
    ("cards", "workers", "shares"), [("0123", 2, ["02", "13"]), ("57", 3, ["5", "7", "5"]), ("", 2, ["", ""])]
)
def test_cards_are_shared_out(cards, workers, shares):
    assert ["".join(share) for share in share_cards(list(cards), workers)] == shares


@pytest.mark.slow
def test_local_jobs_get_a_card_each_whatever_the_working_folder_holds(quick):
    write_lines(Path("pipeline.py"), ["raise SystemExit('the user\\'s own file')"])
    sweep = ("hydra/launcher=local", "device=cuda", "method=dbs,nucleus", "stage=generate", "output_dir=out")
    finish(start(*quick, *sweep, environment=cards_in_subprocesses(2))).ok()
    devices = [json.loads(path.read_text())["environment"]["device"] for path in sorted(Path("out").glob("*/run.json"))]
    assert devices == ["Simulated card 0", "Simulated card 1"]


@pytest.mark.parametrize("extra", ["seed=1", "target_dp=50"])
@pytest.mark.slow
def test_scorers_are_fetched_before_jobs_leave_even_if_the_lists_are_cached(pknn, quick, monkeypatch, extra):
    pknn(*quick).ok()
    events = []
    monkeypatch.setattr(Pll, "load", lambda self, context: events.append(context.device.type))
    monkeypatch.setattr(LocalLauncher, "run", lambda self, jobs, *rest, **more: events.append("launch") or ["stopped"])
    pknn(*quick, "hydra/launcher=local", "device=cuda", "metrics.pll=true", extra).refused("stopped")
    assert events[:2] == ["cpu", "launch"]


@pytest.mark.parametrize(("given", "expected"), [(None, "1"), ("0", "0")])
def test_jobs_run_offline_unless_the_user_says_otherwise(pknn, small, monkeypatch, given, expected):
    import submitit

    def stop(folder, cluster, **options):
        raise SystemExit(options["local_python"])

    monkeypatch.setenv("HF_HUB_OFFLINE", given) if given else monkeypatch.delenv("HF_HUB_OFFLINE")
    monkeypatch.setattr(submitit, "AutoExecutor", stop)
    pknn(*small, "hydra/launcher=local").refused(f" HF_HUB_OFFLINE={expected} ")
