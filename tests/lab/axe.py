"""axe-core, which checks a page's accessibility. `make test-pages` installs it."""

from pathlib import Path

_AXE = Path(__file__).parents[2] / ".venv/axe/node_modules/axe-core/axe.min.js"


def why_no_axe():
    return None if _AXE.exists() else "axe-core must be installed: run `make test-pages`"


def axe_findings(browser):
    """A line for each element of the open page that breaks a rule, however slightly."""
    if not browser.execute_script("return 'axe' in window"):
        browser.execute_script(_AXE.read_text())
    violations = browser.execute_script(
        "return axe.run({ preload: false }).then((results) => results.violations)"
    )
    return [
        f"{rule['impact']}: {rule['id']} at {node['target']}: {node['failureSummary']}"
        for rule in violations
        for node in rule["nodes"]
    ]
