"""Runs a script inside a report, in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip

# Module scripts run in order, so the panel is ready when this one starts.
HARNESS = """
<script type="module">
const all = (selector) => [...document.querySelectorAll(selector)];
const one = (selector) => document.querySelector(selector);
const set = (input, value) => { input.value = value; input.dispatchEvent(new Event("input")); };
const state = () => ({
  point: all("#outcome [type=number]").map((box) => Number(box.dataset.exact)),
  status: one("#status").dataset.status,
  message: one("#status").hidden ? null : one("#status").textContent,
  shown: !one("#reaction").hidden,
  value: Number(one("#value").dataset.exact),
  text: one("#value").textContent,
  decision: all("td[data-exact]").map((cell) => [cell.previousSibling.textContent, +cell.dataset.exact]),
});
const answer = document.createElement("output");
try { answer.textContent = JSON.stringify((() => { SCRIPT })()); }
catch (error) { answer.textContent = error; }
document.body.append(answer);
</script>
"""


def run(report, script, folder):
    """What `script`, the body of a function, returns."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    page = folder / "report.html"
    page.write_text(report.html + HARNESS.replace("SCRIPT", script), encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        chromium,
        *FLAGS,
        *as_root,
        f"--user-data-dir={folder / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    answer = html.unescape(re.findall(r"<output>(.*?)</output>", dom, re.DOTALL)[-1])
    assert answer.startswith(("[", "{")), answer
    return json.loads(answer)
