"""The manual's links lead somewhere, and the files that its tours name exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
PACKAGES = ["", "shared/lungwatch", "device/lungwatch_device", "host_tools/lungwatch_host"]


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("name", ["contributing.md", "how-it-works.md"])
def test_every_source_file_that_a_tour_names_exists(name):
    paths = re.findall(r"`([\w/]+\.(?:py|js|html))`", prose_of(ROOT / "docs" / name))
    missing = [x for x in paths if not any((ROOT / package / x).exists() for package in PACKAGES)]
    assert paths
    assert missing == []
