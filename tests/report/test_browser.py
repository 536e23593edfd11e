"""The report in a real browser. Run it with ``pytest tests/report/test_browser.py``."""

import html
import json
import re
import shutil
import subprocess

import pytest

import bayes_mrct as mrct
from tests.plots.support import AWKWARD, estimates

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)

# The report allows no script, so a second page frames it and looks inside. The frame is as wide
# as the printed part of an A4 sheet.
INSPECTOR = """<!DOCTYPE html><pre id="found"></pre>
<iframe src="report.html" width="690" height="900" onload="
  const page = this.contentDocument, root = page.documentElement;
  document.getElementById('found').textContent = JSON.stringify({
    heading: page.querySelector('h1').innerText,
    text: page.body.innerText,
    drawn: [...page.images].map(image => image.complete && image.naturalWidth > 0),
    overflow: root.scrollWidth - root.clientWidth,
    fetched: this.contentWindow.performance.getEntriesByType('resource').map(entry => entry.name),
    scripts: page.scripts.length,
    dead: [...page.links].filter(link => !page.querySelector(link.hash)).length,
  })"></iframe>"""


@pytest.mark.skipif(BROWSER is None, reason="neither Chromium nor Chrome is on PATH")
def test_the_report_shows_and_prints(tmp_path):
    fit, title = estimates([*AWKWARD[:3], "A very long name " * 8]), "<img src=x> & $1"
    mrct.write_report(fit, tmp_path / "report.html", title=title, consistency=fit.consistency(2))
    (tmp_path / "inspector.html").write_text(INSPECTOR)

    def browse(page, *options):
        command = [BROWSER, "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run"]
        command += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        command += [f"--user-data-dir={tmp_path / 'profile'}", *options, (tmp_path / page).as_uri()]
        return subprocess.run(command, capture_output=True, timeout=180, check=True).stdout.decode()

    dump = browse("inspector.html", "--allow-file-access-from-files", "--dump-dom")
    found = json.loads(html.unescape(re.search(r'id="found">(.*?)</pre>', dump, re.DOTALL)[1]))
    assert found["heading"] == title and AWKWARD[1] in found["text"]
    assert len(found["drawn"]) >= 10 and all(found["drawn"])
    assert (found["overflow"], found["fetched"], found["scripts"], found["dead"]) == (0, [], 0, 0)

    browse("report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    pages = re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())
    assert 5 <= len(pages) <= 20
