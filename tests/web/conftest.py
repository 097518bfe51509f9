"""The fixture that the tests of the remote share."""

import pytest

from tests.lab.browser import open_browser, why_no_browser
from tests.web.phone import Phone


@pytest.fixture
def new_phone(tmp_path, unavailable, request):
    def new_phone(host=None):
        browser = open_browser(tmp_path / "profile", host)
        request.addfinalizer(browser.quit)
        return Phone(browser)

    if reason := why_no_browser():
        unavailable(reason)
    return new_phone
