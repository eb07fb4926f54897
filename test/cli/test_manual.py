"""The manual against the product."""

import ast
import re
import shlex

import pytest

from support import ROOT, command


def test_each_reason_that_the_manual_quotes_is_in_the_source():
    trees = (ast.parse(path.read_text()) for path in ROOT.glob("nav_nodes/**/*.py"))
    texts = "\n".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/reasons.md").read_text(), re.MULTILINE)
    quoted = [words for cell in cells for words in re.findall("`(.*?)`", cell)]
    assert len(quoted) > 40
    assert [words for words in quoted if words not in texts] == []


@pytest.mark.slow
def test_the_tutorials_replays_end_as_it_says(tmp_path):
    page, printed = (ROOT / "docs/tutorial.md").read_text(), ""
    for kind, block in re.findall(r"```(sh|yaml)\n(.*?)```", page, re.DOTALL):
        if kind == "yaml":
            (tmp_path / "my_site.yaml").write_text(block)
        for line in re.findall(r"^planetary-nav (?!launch)(.*)", block, re.MULTILINE):
            result = command(*shlex.split(line), cwd=tmp_path)
            assert result.returncode == 0, result.stderr
            printed += result.stdout
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL)).replace("...", "")
    for line in shown.splitlines():
        assert re.sub(r"\d+", "0", line.strip()) in re.sub(r"\d+", "0", printed)
