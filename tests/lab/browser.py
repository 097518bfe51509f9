"""Headless Chromium, from the machine's own packages. Selenium is never left to download one."""

import os
import shlex
import shutil

from selenium import webdriver

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
)
_RESOLVER = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


def why_no_browser():
    """What this machine lacks for a browser test, or None."""
    missing = [tool for tool in ("chromium", "chromedriver") if not shutil.which(tool)]
    return f"{' and '.join(missing)} must be installed" if missing else None


def open_browser(profile, host=None):
    """With a `host`, it runs in that namespace and reaches the test network's WiFi."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    if host:
        launcher = profile.with_name("chromium")
        launcher.write_text(f'#!/bin/sh\nexec {shlex.join(host.command("chromium"))} "$@"\n')
        launcher.chmod(0o700)
        options.binary_location = str(launcher)
        options.add_argument("--remote-debugging-pipe")  # the driver cannot reach a port in there
    resolver = f"{_RESOLVER}, EXCLUDE 10.77.0.*" if host else _RESOLVER
    for flag in (*_FLAGS, resolver, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def emulate(browser, width, height, scheme="light", motion=True):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 800}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    features = [
        {"name": "prefers-color-scheme", "value": scheme},
        {"name": "prefers-reduced-motion", "value": "no-preference" if motion else "reduce"},
    ]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
