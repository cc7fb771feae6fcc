"""A method's part that decides which candidates of a pool make the list."""

from pipeline.scoring.judges.base import Judge, NoJudge
from pipeline.selection.base import Selector
from pipeline.selection.checks import (
    Check,
    LikelihoodCheck,
    LiteralCheck,
    OtherSentenceCheck,
    QuantityCheck,
    UntranslatedCheck,
)
from pipeline.selection.mmr import MaximalMarginalRelevance
from pipeline.settings.base import Magnitude, Section, part, setting
from pipeline.settings.components import ComponentName


class Filter(Section):
    """A switch for the shipped checks."""

    enabled: bool = setting(False, "The checks `likelihood` and `other_sentence` keep unlikely candidates out.")
    margin: Magnitude = setting(1.0, "A candidate's unperturbed score may be at most this far below the best's.")
    literals: bool = setting(True, "The filter also runs the checks `literals` and `quantities`.")


class Selection(Section):
    """What is kept of a search's output. The roles of its fields are those of `Decoding`'s."""

    select: Selector = part(MaximalMarginalRelevance(), diversifies=True)
    filter: Filter = part(Filter(), diversifies=True)
    check: dict[ComponentName, Check] = setting(
        {}, "This holds further checks' settings by name. `+check=NAME` adds one.", diversifies=True
    )
    keep_pool: bool = setting(
        False, "Each list's pool of candidates is kept, and scored as a further row.", diversifies=True
    )
    judge: Judge = part(NoJudge(), diversifies=True)

    @property
    def is_judged(self) -> bool:
        """Whether the judge has a say in which candidates make the list."""
        sways_selector = self.select.enabled and self.select.uses_judge and self.judge.weight_in_use > 0
        return bool(self.judge.parts) and (sways_selector or self.judge.margin is not None)

    @property
    def pool_factor(self) -> int:
        """By how much the pool grows for the judge, which can find the good candidates of a larger one."""
        return self.select.with_judge if self.is_judged else 1

    def checks_with(self, keep_literals: bool) -> dict[str, Check]:
        """The checks to run, by name: those that the switches stand for, and those in `check`."""
        checks: list[Check] = []
        if keep_literals or (self.filter.enabled and self.filter.literals):
            checks += [LiteralCheck(), QuantityCheck()]
        if keep_literals and self.filter.enabled:
            checks.append(UntranslatedCheck())
        if self.filter.enabled:
            checks += [OtherSentenceCheck(), LikelihoodCheck(margin=self.filter.margin)]
        by_name = {check.name: check for check in checks} | self.check
        return {name: check for name, check in by_name.items() if check.enabled}
