"""Earlier releases' commands, after the steps in CHANGELOG.md."""

import json


def with_upgrade_steps(facts):
    facts = json.loads(facts)
    for command in facts["commands"].values():
        command.append("domain.as_published=true")
    return facts
