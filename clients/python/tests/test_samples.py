import re
import subprocess
import sys

import pytest
from servers import ROOT

PAGES = ["README.md", "docs/python.md", "clients/python/README.md"]


@pytest.fixture
def empty_server(address, client):
    for collection in client.collections.list():
        client.collections.delete(collection.name)
    return address


@pytest.mark.parametrize("page", PAGES)
def test_the_samples_of_a_page_print_what_they_say(page, empty_server, capsys):
    """They run in order, as one program. The comment after each `print` is its output."""
    program = "\n".join(re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S))
    promised = re.findall(r"print\(.*\)  # (.*)", program)
    assert promised
    exec(compile(program.replace("127.0.0.1:7420", empty_server), page, "exec"), {})
    assert capsys.readouterr().out.splitlines() == promised


def test_the_example(address):
    example = ROOT / "examples" / "python_search.py"
    lines = subprocess.check_output([sys.executable, example, address], text=True).splitlines()
    assert (lines[0].split()[1], lines[1].split(), len(lines)) == ("2000", ["42", "1.000"], 4)
