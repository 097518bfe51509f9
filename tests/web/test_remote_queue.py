"""Several links on the remote, and the queue."""

from selenium.webdriver import Keys

from tests.web.phone import LOCKED, add_film, playback_when


def test_links_play_in_turn_and_the_queue_is_added_to_skipped_through_and_cleared(lab, new_phone):
    first, second, third = (add_film(lab, name, name.title()) for name in ("one", "two", "three"))
    missing = lab.origin.url("gone/manifest.mpd")
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)

    phone.paste(f"Tonight:\n1. {first}\n2. {missing}\n3. {second}.")
    phone.wait_for("#link-note", "3 links")
    assert not phone.shows("#enqueue"), "nothing plays that they could follow"
    phone.tap("#play")
    phone.wait_for("#title", "One")
    phone.wait_for("#queued", "two/manifest.mpd")
    phone.wait_until(lambda: phone.value("#url") == "")

    phone.paste(" ".join(f"{third}?part={part}" for part in range(4)))
    phone.tap("#enqueue")
    phone.wait_for("#whole-queue", "Show all 6")
    phone.wait_until(lambda: phone.value("#url") == "")
    assert phone.text("#title") == "One"
    assert "part=" not in phone.text(), "a query may be a secret"
    phone.tap("#whole-queue")
    phone.wait_until(lambda: len(phone.browser.find_elements("css selector", "#queued li")) == 6)

    phone.tap("#next")
    phone.wait_for("#title", "Two")
    phone.wait_for("#warnings", "passed over")
    phone.press("#clear-queue", Keys.ENTER)
    phone.browser.switch_to.alert.accept()
    phone.wait_until(lambda: not phone.shows("#queue"))
    assert playback_when(tv, lambda playback: playback["queued"] == 0)["title"] == "Two"
    assert phone.complaints() == []
