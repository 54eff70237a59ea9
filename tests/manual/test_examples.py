import re

import pytest

from tests.manual.examples import PAGES, ROOT, examples_in, furnish, run

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_page(page):
    names = {"__name__": "__main__"}
    for example in examples_in(page):
        if example.needs is None:
            run(example, names)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    furnish(tmp_path)


@each_page
def test_every_example_runs(page):
    assert page.read_text(encoding="utf-8").count("```") == 2 * len(list(examples_in(page)))
    run_page(page)


def test_every_link_leads_to_a_file():
    links = [(p, link) for p in PAGES for link in re.findall(r"\]\((?!http|#)([^)#]+)", p.read_text("utf-8"))]
    assert links
    assert [(str(p.relative_to(ROOT)), link) for p, link in links if not (p.parent / link).exists()] == []


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nwavecrest inspect absent.csv\n```",
        "```sh\nfalse\ntrue\n```",
        "```python\n>>> 1 + 1\n3\n```",
        "1. In a list:\n   ```python\n   assert False\n   ```",
        "```yaml\nhorizn: 3\n```",
        "```bash\ntrue\n```",
        "<!-- needs: luck -->\n```sh\ntrue\n```",
    ],
)
def test_a_broken_example_is_noticed(text, tmp_path):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises((AssertionError, ValueError)):
        run_page(tmp_path / "page.md")
