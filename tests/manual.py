"""Reading the manual, for the tests that hold it to the product."""

import re
import shlex

from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
_FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return _FENCED.sub("", text_of(page))


def blocks(page, *languages):
    return [text for language, text in _FENCED.findall(text_of(page)) if language in languages]


def commands(page):
    lines = "".join(blocks(page, "sh", "bash", "")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("emsplan ")]


def sections(page):
    """The text under each heading, by the anchor that GitHub gives it."""
    _, *parts = re.split(r"^#+ (.*)", prose(page), flags=re.M)
    anchors = (re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in parts[::2])
    return dict(zip(anchors, parts[1::2], strict=True))


def _json_keys(anchor):
    """Whether each key is always there. A section that opens with a link adds to that one."""
    text = sections(DOCS / "json.md")[anchor]
    base = re.match(r"\s*\w+ \[[^]]*\]\(#(\w+)\)", text)
    keys = _json_keys(base[1]) if base else {}
    for cell in re.findall(r"^\| (`.*?) \|", text, re.M):
        keys |= dict.fromkeys(re.findall(r"`(\w+)`", cell), "†" not in cell)
    return keys


def assert_documented(anchor, result):
    """That section of docs/json.md names every key of the result, and no other."""
    keys = dict.fromkeys(["warnings", "notes", "area_names"], False) | _json_keys(anchor)
    unnamed = sorted(result.keys() - keys.keys())
    absent = [key for key, always in keys.items() if always and key not in result]
    assert not unnamed, f"docs/json.md#{anchor} lacks {unnamed}"
    assert not absent, f"docs/json.md#{anchor} names {absent}, which the result lacks"
