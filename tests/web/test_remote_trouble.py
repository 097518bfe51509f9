"""What the remote says when something goes wrong, and that it stops saying so afterwards."""

import contextlib
import select
import socket

from selenium.webdriver import Keys

from tests.lab.certificate import write_certificate
from tests.lab.origin import OriginProcess
from tests.web.phone import LOCKED, add_film

ADVICE = {
    "This video has no subtitles. Try another, or `cmvsd subtitles off`.": (
        "This video has no subtitles. Try another."
    ),
    "Nothing can be fetched. Connect a modem or start a helper; `cmvsd doctor` checks both.": (
        "Nothing can be fetched. Connect a modem or start a helper."
    ),
    "Cannot look up a.test. Check the name, and run `cmvsd doctor` to check DNS.": (
        "Cannot look up a.test. Check the name."
    ),
    "Hall is set aside. If this repeats, run `cmvsd doctor` on that device.": (
        "Hall is set aside. If you have a terminal"
    ),
    "Hall does not help. `cmvsd status` there says why.": (
        "Hall does not help. If you have a terminal"
    ),
    "The link is spent. Raise `uplink.plan_mb`.": "The link is spent. Raise uplink.plan_mb.",
}


def test_a_command_that_got_no_answer_is_forgotten_once_the_device_is_back(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    # The page's polls are held up, so that the tap comes before it has seen the device go.
    phone.run(
        """const original = fetch;
        const released = new Promise((resolve) => (window.release = resolve));
        window.fetch = async (route, options) => {
          window.isHeld = true;
          if (options.method !== "POST") await released;
          return original(route, options);
        };"""
    )
    phone.wait_until(lambda: phone.run("return window.isHeld"))
    tv.stop()
    phone.tap("#quieter")
    phone.wait_for("#refusal", "The device did not answer")
    phone.run("release()")
    phone.wait_for("#away", "The device is away")

    tv.start()
    phone.wait_until(lambda: phone.find("#play").is_enabled() and not phone.text("#refusal"))


def test_a_failure_can_be_dismissed(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    assert not phone.shows("#dismiss-failure")
    phone.play(lab.origin.url("missing.mpd"))
    phone.wait_for("#failure", "404")

    phone.tap("#dismiss-failure")
    phone.wait_for("#state", "Nothing is playing")
    assert "404" not in phone.text()
    assert tv.status()["playback"]["error"] is None


def test_unpairing_takes_the_control_from_every_tab(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    tv.play(add_film(lab, "a-private-film"))
    phone = new_phone()
    phone.pair(tv)
    first_tab = phone.browser.current_window_handle
    phone.browser.switch_to.new_window("tab")
    phone.open(tv)
    phone.wait_for("#videos", "a-private-film")
    phone.press("#unpair", Keys.ENTER)
    phone.browser.switch_to.alert.accept()
    phone.wait_for("#pairing", "not paired")

    phone.browser.switch_to.window(first_tab)
    phone.wait_for("#pairing", "not paired")
    assert not phone.find("#toggle").is_enabled()
    assert "a-private-film" not in phone.browser.page_source


def test_no_warning_tells_the_phone_to_type_a_command(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED | {"viewer": {"subtitles": "fr"}}).start()
    tv.play(add_film(lab))
    phone = new_phone()
    phone.pair(tv)
    phone.wait_for("#warnings", "This video has no subtitles.")
    assert "cmvsd" not in phone.text("#warnings")
    assert phone.chosen("#subtitles") == "Not on offer"
    phone.choose("#subtitles", "Off")
    phone.wait_until(lambda: "no subtitles" not in phone.text("#warnings"))

    shown = phone.run(
        """const [messages] = arguments;
        const box = document.body.appendChild(document.createElement("div"));
        return import("./static/remote-sentences.js").then(({ forPhone }) =>
          messages.map((message) => {
            box.replaceChildren(...forPhone(message));
            return box.innerText;
          }));""",
        list(ADVICE),
    )
    assert [" ".join(text.split()) for text in shown] == list(ADVICE.values())


def test_a_link_that_fails_leaves_the_video_playing_and_stays_in_the_field(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    tv.play(add_film(lab, title="Night train"))
    phone = new_phone()
    phone.pair(tv)
    missing = lab.origin.url("missing.mpd")

    phone.play(missing)
    phone.wait_for("#refusal", f"Address tried: {missing}")
    phone.wait_for_polls(2)
    assert "404" in phone.text("#refusal")
    assert (phone.text("#title"), phone.value("#url")) == ("Night train", missing)
    tv.wait_for_state("playing")
    phone.tap("#dismiss")
    phone.wait_until(lambda: "404" not in phone.text())


def test_an_origin_that_never_answers_is_named_and_its_link_is_kept(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    phone.run(
        """const original = fetch;
        window.fetch = async (route, options) => {
          const response = await original(route, options);
          if (route.endsWith("/play")) window.answer = await response.clone().json();
          return response;
        };"""
    )
    silent = socket.create_server(("127.0.0.1", 0))  # the kernel accepts for it
    with silent, contextlib.ExitStack() as connections:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/film.mpd"
        phone.play(url)
        phone.tap("#stop")
        phone.wait_until(lambda: phone.run("return 'answer' in window"))
        phone.wait_for_polls(2)
        assert phone.value("#url") == url, "a link that was called off has not opened"
        phone.run("delete window.answer")

        phone.tap("#play")
        phone.wait_for("#link-note", "127.0.0.1")
        assert phone.wait_until(lambda: phone.run("return window.answer")) == {"opening": True}
        phone.wait_for_polls(2)
        [cause] = [w["message"] for w in tv.status()["warnings"] if w["code"] == "origin-slow"]
        assert "127.0.0.1" in cause
        assert (phone.text("#link-note"), phone.value("#url")) == (cause, url)

        def refuse_all():
            while select.select([silent], [], [], 0)[0]:
                connection = connections.enter_context(silent.accept()[0])
                with contextlib.suppress(ConnectionError):  # the one that was called off is gone
                    connection.sendall(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
            return f"Address tried: {url}" in phone.text("#failure")

        phone.wait_until(refuse_all)
    assert (phone.text("#link-note"), phone.value("#url")) == ("", url)


def test_the_warning_about_one_link_does_not_stay_under_the_next(lab, new_phone, tmp_path):
    certificate = write_certificate(tmp_path / "stranger.pem", "127.0.0.1")
    untrusted = OriginProcess(tmp_path / "stranger", certificate=certificate)
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    try:
        phone.play(untrusted.url("film.mpd"))
        phone.wait_for("#failure", "certificate")
    finally:
        untrusted.stop()
    tv.wait_for_warning("tls-failed")

    phone.play(lab.origin.url("missing.mpd"))
    phone.wait_for("#failure", "404")
    phone.wait_for_polls(1)
    assert "certificate" not in phone.text()
