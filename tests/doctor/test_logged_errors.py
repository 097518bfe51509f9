import logging

import pytest

from cmvsd.doctor import logged_errors


@pytest.fixture
def warnings_after():
    def log(name, text, error):
        handler, logger = logged_errors.LoggedErrors(), logging.Logger(name)
        logger.addHandler(handler)
        logger.error(text, exc_info=error)
        return [notice.message for notice in handler.notices()]

    return log


@pytest.mark.parametrize(("name", "text"), [("cmvsd.x", "Failed."), ("asyncio", "<Task secret>")])
def test_the_warning_names_the_error_but_quotes_nothing_of_it(warnings_after, name, text):
    [message] = warnings_after(name, text, KeyError("secret"))
    assert "KeyError" in message
    assert "secret" not in message


def test_an_expected_error_is_left_to_its_own_warning(warnings_after):
    assert warnings_after("cmvsd.x", "The video failed.", None) == []


def test_the_warning_passes(warnings_after, monkeypatch):
    monkeypatch.setattr(logged_errors, "SHOWN_S", 0)
    assert warnings_after("cmvsd.x", "Failed.", KeyError()) == []
